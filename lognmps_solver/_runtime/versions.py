"""The versions of the packages that a result depends on."""

import platform
import sys
from functools import cache
from importlib import metadata

from .._version import __version__

_PACKAGES = ("numpy", "scipy", "adapol", "pydlr")


@cache
def versions() -> dict[str, str]:
    """Never fails, since it is asked at the end of a solve."""
    ours = {"lognmps_solver": __version__, "python": platform.python_version()}
    return ours | {name: _version_of(name) for name in _PACKAGES}


def _version_of(name: str) -> str:
    """A package put on the path by CMake or by hand has no metadata, or that of another copy."""
    if stated := getattr(sys.modules.get(name), "__version__", None):
        return str(stated)
    try:
        return metadata.version(name) or "unknown"
    except (ImportError, OSError, ValueError, KeyError):
        return "unknown"
