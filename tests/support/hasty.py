"""`lognmps`, but it checkpoints at every chance and says so, so that short runs can be killed midway."""

import sys
import time

from lognmps_solver._cli import main
from lognmps_solver._runtime import checkpoint


def write_tree(path, tree, meanwhile, write=checkpoint.write_tree):
    write(path, tree)
    ensemble = tree["states"].get("metts", {}).get("ensemble") or {}
    series = [each for channel in ensemble.get("channels", ())[:1] for each in channel["series"]]
    print("saved", sum(len(each["tally"]["history"]) for each in series))
    time.sleep(0.03)  # so that a signal sent by a slow test still finds the job at work


checkpoint.pause_after, checkpoint.write_tree = lambda seconds: 0.0, write_tree
sys.exit(main())
