"""The limits on a solve, and the words that say which one to raise."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._evolution.effort import Effort
from .._evolution.trajectory import Stepping
from .._options import Options
from .._runtime.nodes import Nodes
from .costs import largest_bond

OBSTACLES = {
    "bath": "no bath fits delta more closely, so it is rough or not causal; improve delta or raise tolerance",
    "boson_fit": "no bosons fit the retarded interaction more closely, so it is noisy, coarsely tabulated or "
    "partly of the wrong sign; improve it or raise tolerance",
    "boson_states": "a boson is too slow for its coupling or for the temperature to get all the states that "
    "it needs; raise tolerance",
    "step": "the time steps cannot be refined further; use the default stepper or raise tolerance",
    "truncation": "rounding prevents a finer truncation; raise tolerance",
    "noise": "delta is too noisy; sample it for longer, print it with more digits, or raise tolerance",
    "rounding": "the energies are too far above the temperature for double precision; lower the largest, or "
    "raise tolerance",
}
_FEW = 3
"""The largest run may take this share of a node's memory: a pair holds it twice, and all the smaller ones
together need less."""


class Limits(NamedTuple):
    ranks: int = 1
    bond: int = Stepping.max_bond
    samples: float = math.inf
    seconds: float = math.inf
    memory: float = math.inf
    """The bytes that each rank may use if all of them work."""
    memory_of_few: float = math.inf
    """The same for the largest runs. The pool leaves other ranks idle to make room for them."""
    cores: int = 1
    """Those of one node, which the largest runs can borrow."""

    @classmethod
    def of(cls, options: Options, nodes: Nodes) -> "Limits":
        free = nodes.memory_share(), nodes.memory_share(_FEW)
        memory = free if options.max_memory is None else (1e9 * options.max_memory,) * 2
        bond, samples = options.max_bond or Stepping.max_bond, options.n_samples or math.inf
        return cls(nodes.ranks, bond, samples, options.max_time or math.inf, *memory, nodes.cores_per_node)


class BondLimit:
    """The largest bond dimension allowed: `max_bond`, or less if memory would run out."""

    def __init__(self, requested: int, memory: float, say: Callable[[str], None]) -> None:
        self.bond = self._requested = requested
        self._bytes, self._memory, self._say = memory, f"{memory / 1e9:.3g} GB of memory", say

    def learn(self, effort: Effort) -> None:
        """Extrapolates from a finished calculation, before a larger one allocates anything."""
        if not effort.nbytes:
            return
        fits, near = largest_bond(effort, self._bytes), 2 * effort.bond
        if fits < min(near, self.bond):
            self._say(f"a bond dimension above {fits} would not fit in {self._memory}")
        self.bond = min(self._requested, fits, self.bond if self.bond < near else fits)

    def obstacle(self, source: str, capped: bool) -> str:
        if source != "truncation" or not capped:
            return OBSTACLES[source]
        if self.bond == self._requested:
            return f"raise max_bond, which is {self.bond}"
        return f"a bond dimension above {self.bond} does not fit in {self._memory}; raise it, or max_memory"
