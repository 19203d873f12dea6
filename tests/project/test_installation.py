"""What the installation by CMake checks and writes."""

import os
import shlex
from pathlib import Path

from processes import python

ROOT = Path(__file__).parents[2]


def test_dependencies_of_the_wrong_version_are_named(tmp_path):
    """Packages put on the path by hand hide the installed ones, and have no metadata of their own."""
    (tmp_path / "adapol.py").write_text("def hybfit(): ...\n")
    (tmp_path / "tqdm.py").write_text("__version__ = '4.9.1rc1'\n")
    (tmp_path / "h5py.py").write_text("raise ValueError('numpy.dtype size changed')\n")
    (tmp_path / "matplotlib.py").write_text("__version__ = '3.10.0'\n")
    arguments = ROOT / "cmake" / "prepare.py", ROOT / "pyproject.toml", tmp_path / "bin"
    job = python(*arguments, env={"PYTHONPATH": str(tmp_path)})
    assert shlex.split(job.stdout) == ["adapol>=0.2,<0.3", "h5py>=3.8", "tqdm>=4.60"], job.stderr
    assert os.access(tmp_path / "bin" / "lognmps", os.X_OK)


def test_pydlr_compiles_without_a_warning(tmp_path):
    """An empty cache of byte code makes Python compile it, as after an installation that wrote none."""
    script = f"""
import sys, warnings
import scipy.linalg.interpolative
from lognmps_solver._measure import dlr
assert "pydlr" not in sys.modules
sys.pycache_prefix, sys.dont_write_bytecode = {str(tmp_path)!r}, False
warnings.simplefilter("error")
dlr.build(10.0, 2.0)
"""
    job = python("-c", script)
    assert job.returncode == 0 and not job.stderr, job.stderr
    assert list(tmp_path.rglob("pydlr/kernel.*.pyc"))
