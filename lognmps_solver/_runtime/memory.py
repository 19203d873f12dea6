"""How much memory a process may use."""

import math
import os
import resource
from contextlib import suppress
from pathlib import Path


def free_on_node() -> float:
    """The bytes that the node and its batch job leave free."""
    free = math.inf
    with suppress(ValueError, OSError):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(free, _field("/proc/meminfo", "MemAvailable:") * 1024, _cgroup_room())


def free_in_process() -> float:
    """The bytes that this process's own limit leaves."""
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) == resource.RLIM_INFINITY:
        return math.inf
    used = _field("/proc/self/status", "VmSize:") * 1024
    return limit - used if math.isfinite(used) else limit


def _cgroup_room() -> float:
    """Batch systems limit a job through a control group, or through one of its ancestors."""
    room = math.inf
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            if controller not in ("", "memory"):
                continue
            limit, usage = ("memory.limit_in_bytes", "total_rss") if controller else ("memory.max", "anon")
            for group in (Path(name), *Path(name).parents):
                folder = Path("/sys/fs/cgroup", controller, *group.parts[1:])
                used = _field(folder / "memory.stat", f"{usage} ")
                room = min(room, _field(folder / limit, "") - (used if math.isfinite(used) else 0))
    return room


def _field(path: str | Path, prefix: str) -> float:
    """The number after `prefix` in a system file, or infinity if there is none."""
    with suppress(OSError, ValueError, StopIteration, IndexError):
        line = next(line for line in Path(path).read_text().splitlines() if line.startswith(prefix))
        return float(line[len(prefix) :].split()[0])
    return math.inf
