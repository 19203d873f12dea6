"""`lognmps`, but it checkpoints at every chance and says so, so that short runs can be killed midway."""

import sys
import time

from lognmps_solver._cli import main
from lognmps_solver._runtime import checkpoint


def write_tree(path, tree, write=checkpoint.write_tree):
    write(path, tree)
    print("saved", sum(len(m["tally"]["history"]) for m in (tree["chains"] or {}).get("members", ())))
    time.sleep(0.03)  # so that a signal sent by a slow test still finds the job at work


checkpoint.INTERVAL, checkpoint.write_tree = 0.0, write_tree
sys.exit(main())
