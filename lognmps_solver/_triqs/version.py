"""What the module `version` of a TRIQS application holds. The version is ours, not the peer's."""

import importlib

from .._version import __version__

GIT_HASH = "unknown"
"""Our builds record none."""

try:
    triqs_hash: str = importlib.import_module("triqs.version").git_hash
except ImportError:
    triqs_hash = "unknown"


def show_version() -> None:
    """Prints the version of lognmps_solver."""
    print(f"lognmps_solver {__version__}")


def show_git_hash() -> None:
    """Prints that version, and the git hash of TRIQS."""
    print(f"lognmps_solver {__version__}, on TRIQS with the git hash {triqs_hash}")
