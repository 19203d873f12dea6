"""In place of `triqs_cthyb.version`. `version` is that of lognmps_solver, whose own hash is "unknown"."""

from .._triqs.version import GIT_HASH as triqs_cthyb_hash
from .._triqs.version import show_git_hash, show_version, triqs_hash
from .._version import __version__ as version

__all__ = ["version", "triqs_hash", "triqs_cthyb_hash", "show_version", "show_git_hash"]
