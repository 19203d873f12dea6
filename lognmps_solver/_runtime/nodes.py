"""Where the ranks are: which are idle, what memory their tasks take, and whose cores others can borrow."""

import math
import os
import platform
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .memory import free_in_process, free_on_node

MOST_THREADS = 8
"""Of one rank. A site has few large blocks, and its Python is not shared out, so more gain nothing."""


class Seat(NamedTuple):
    """That of one rank."""

    node: str = ""
    cores: frozenset[int] = frozenset()
    """Those that it may run on."""
    memory: float = math.inf
    """The bytes that are free on its node."""
    limit: float = math.inf
    """Those that the process itself may still take."""

    @classmethod
    def here(cls) -> "Seat":
        return cls(platform.node(), own_cores(), free_on_node(), free_in_process())


def own_cores() -> frozenset[int]:
    return frozenset(
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )


class Loan(NamedTuple):
    """The cores of idle ranks, for one that is at work."""

    threads: int = 0
    """On top of its own."""
    cores: frozenset[int] = frozenset()
    """Where they may run. A launcher binds each rank to its own core."""


@dataclass(eq=False)
class _Node:
    cores: frozenset[int] = frozenset()
    memory: float = math.inf
    size: int = 0
    idle: set[int] = field(default_factory=set)
    taken: dict[int, float] = field(default_factory=dict)
    """The bytes of each rank's task."""

    def has_room(self, nbytes: float) -> bool:
        """One task can always start, since no wait would make more room for it."""
        return not nbytes or not any(self.taken.values()) or sum(self.taken.values()) + nbytes <= self.memory


class Nodes:
    """Rank 0 never counts as idle. A pair is an even rank and the next, which launchers put side by side."""

    def __init__(self, seats: Sequence[Seat], threads: int = 1) -> None:
        """`threads` is what each rank has of its own."""
        self.ranks, self._limit = len(seats), min(seat.limit for seat in seats)
        by_name = {seat.node: _Node() for seat in seats}
        self._nodes, self._home, self._threads = (
            list(by_name.values()),
            [by_name[s.node] for s in seats],
            threads,
        )
        for rank, (seat, node) in enumerate(zip(seats, self._home, strict=True)):
            node.cores, node.memory = node.cores | seat.cores, min(node.memory, seat.memory)
            node.size, node.idle = node.size + 1, node.idle | {rank} - {0}

    @property
    def idle(self) -> int:
        return sum(len(node.idle) for node in self._nodes)

    @property
    def cores_per_node(self) -> int:
        """Those that one task could come to use."""
        return min(min(node.size * self._threads, len(node.cores)) for node in self._nodes)

    def memory_share(self, working: float = math.inf) -> float:
        """The bytes of each rank, if no more than so many on a node work."""
        return min(self._limit, *(node.memory / min(node.size, working) for node in self._nodes))

    def team(self, size: int, nbytes: float, first: bool) -> list[int] | None:
        """One or two idle ranks with room for a task of so many bytes each, or None. With `first`, rank 0
        leads it. Otherwise the emptiest node gets the task, so that long ones have cores to borrow."""
        if first:
            free = (size == 1 or 1 in self._home[1].idle) and self._home[0].has_room(size * nbytes)
            return list(range(size)) if free else None
        for node in sorted(self._nodes, key=lambda node: -len(node.idle)):
            leaders = node.idle if size == 1 else {rank for rank in node.idle if self._is_idle_pair(rank)}
            if leaders and node.has_room(size * nbytes):
                return [max(leaders) + k for k in range(size)]
        return None

    def occupy(self, rank: int, nbytes: float) -> None:
        self._home[rank].idle.discard(rank)
        self._home[rank].taken[rank] = nbytes

    def release(self, rank: int) -> None:
        self._home[rank].idle |= {rank} - {0}
        del self._home[rank].taken[rank]

    def loans(self, borrowers: Iterable[int]) -> dict[int, Loan]:
        """Each node's idle cores in equal shares, and what is left over to the first. Ranks that outnumber
        the cores have none to lend."""
        by_node: dict[_Node, list[int]] = {}
        for rank in borrowers:
            by_node.setdefault(self._home[rank], []).append(rank)
        loans = {}
        for node, ranks in by_node.items():
            busy = (node.size - len(node.idle)) * self._threads
            spare = min(len(node.idle) * self._threads, len(node.cores) - busy)
            for k, rank in enumerate(ranks):
                if (extra := min(-((k - spare) // len(ranks)), MOST_THREADS - self._threads)) > 0:
                    loans[rank] = Loan(extra, node.cores)
        return loans

    def _is_idle_pair(self, rank: int) -> bool:
        return rank % 2 == 0 and rank + 1 < len(self._home) and rank + 1 in self._home[rank + 1].idle
