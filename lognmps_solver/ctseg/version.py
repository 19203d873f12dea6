"""In place of `triqs_ctseg.version`. `version` is that of lognmps_solver, whose own hash is "unknown"."""

from .._triqs.version import GIT_HASH as triqs_ctseg_hash
from .._triqs.version import show_git_hash, show_version, triqs_hash
from .._version import __version__ as version

__all__ = ["version", "triqs_hash", "triqs_ctseg_hash", "show_version", "show_git_hash"]
