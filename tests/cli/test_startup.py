"""Ctrl-C while the command loads."""

import signal

import pytest
from processes import python


@pytest.mark.parametrize("module", ["numpy", "lognmps_solver._solve.solve", "matplotlib"])
def test_ctrl_c_during_an_import_is_quiet(module, tmp_path):
    script = f"""
import os, runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, what: event == "import" and what[0] == {module!r} and os.kill(os.getpid(), 2))
runpy.run_module("lognmps_solver", run_name="__main__")
"""
    job = python("-c", script, "plot", "out.h5", cwd=tmp_path)
    assert (job.returncode, job.stderr) == (128 + signal.SIGINT, "")
