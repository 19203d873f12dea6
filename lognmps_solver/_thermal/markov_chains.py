"""The state of a METTS calculation, which does not depend on the number of ranks."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from .._bath.fit import BathFit
from .._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from .._hybridization.bath import Bath
from .._model.anderson import Arrangement
from .._tensors.tensor import Array
from .run import Run
from .statistics import Tally

Configuration = list[int]

_CUTOFF_RATIO = 100.0
"""Of one level to the next: the error of a sample goes as the root of the cutoff."""
FIRST_PANEL_RATIO = 4.0
"""With exact steps, the samples' first panel is this many times that of the levels, which saves one step in
five. Its error was lost beside that of their bond dimension, and is corrected with it."""


@dataclass
class Chain:
    """Its random numbers follow from the seed, its index and `moves`."""

    moves: int = 0
    configuration: Configuration = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    ahead: list[Array] = field(default_factory=list)
    """Samples that were taken before they were asked for. Counting them would make timing matter."""
    visited: list[Configuration] = field(default_factory=list)
    """Of the samples in `tally` and `ahead`."""

    @property
    def count(self) -> int:
        return len(self.tally.history)


@dataclass
class Correction:
    """Some configurations, each measured with one setting and with a better one."""

    bond: int
    """The largest of the better setting."""
    pairs: list[tuple[Run, Run]] = field(default_factory=list)


@dataclass
class Chains:
    seed: int
    bath: BathFit
    arrangement: Arrangement
    purify: str | int
    """The option."""
    ancillas: list[int]
    """The sites that have one."""
    stepping: Stepping
    shifts: dict[str, Array]
    floors: dict[str, float]
    """With `shifts`, the systematic errors that were known before sampling."""
    warm_up: int
    """Moves, of two steps each, between the ground state and the first sample."""
    random: bool
    """False if every mode has an ancilla, which makes all samples the same."""
    outliers: Array | None = None
    """Samples of configurations next to the commonest one, which a short chain may miss."""
    odds: Array | None = None
    """Their probabilities."""
    stuck: list[int] = field(default_factory=list)
    """Sites whose occupation should have changed often, and never did."""
    members: list[Chain] = field(default_factory=list)
    goal: int = 0
    """The number of samples at which the error is next looked at."""
    bond: int = 1
    levels: list[Correction] = field(default_factory=list)
    """From the samples' own truncation to ever finer ones."""
    steps: Correction | None = None
    """From the samples' own steps to exact ones."""
    contested: int = 0
    """The number of samples at which other ancillas were last tried."""
    potentials: Array | None = None
    """The free energy and entropy, and then their errors, if a purification went before."""

    @property
    def count(self) -> int:
        return sum(chain.count for chain in self.members)

    @property
    def visited(self) -> list[Configuration]:
        """Those of the samples that count. Version 1 kept only the last of each chain."""
        counted = [
            c for chain in self.members for c in chain.visited[: len(chain.visited) - len(chain.ahead)]
        ]
        return counted or [chain.configuration for chain in self.members if chain.moves]

    def stepping_of(self, level: int) -> Stepping:
        """Level 0 is that of the samples."""
        if not level:
            return self.stepping
        cutoff = max(self.stepping.cutoff / _CUTOFF_RATIO**level, SMALLEST_CUTOFF)
        first_panel = self.stepping.first_panel / (1.0 if self.stepping.nodes else FIRST_PANEL_RATIO)
        bond = self.levels[level - 1].bond
        return replace(self.stepping, cutoff=cutoff, first_panel=first_panel, max_bond=bond)


def encode_chains(chains: Chains) -> dict[str, Any]:
    def member(chain: Chain) -> dict[str, Any]:
        tally = vars(chain.tally) | {
            "sums": np.array(chain.tally.sums),
            "history": np.array(chain.tally.history),
        }
        arrays = {"ahead": np.array(chain.ahead), "visited": np.array(chain.visited, np.int8)}
        return vars(chain) | {"tally": tally, **arrays}

    baths = [[name, bath.energies, bath.couplings] for name, bath in chains.bath.items()]
    return vars(chains) | {
        "bath": vars(chains.bath) | {"baths": baths},
        "stepping": asdict(chains.stepping),
        "members": [member(chain) for chain in chains.members],
        "levels": [asdict(level) for level in chains.levels],
        "steps": chains.steps and asdict(chains.steps),
    }


def decode_chains(tree: dict[str, Any]) -> Chains:
    def member(chain: dict[str, Any]) -> Chain:
        tally = chain["tally"] | {key: list(chain["tally"][key]) for key in ("sums", "history")}
        lists = {"ahead": list(chain["ahead"]), "visited": chain["visited"].tolist()}
        return Chain(**{**chain, "tally": Tally(**tally), **lists})

    def correction(level: dict[str, Any]) -> Correction:
        return Correction(level["bond"], [(Run(**rough), Run(**fine)) for rough, fine in level["pairs"]])

    decoded: dict[str, Any] = {
        "bath": decode_bath(tree["bath"]),
        "arrangement": Arrangement(*tree["arrangement"]),
        "stepping": Stepping(**tree["stepping"]),
        "members": [member(chain) for chain in tree["members"]],
        "levels": [correction(level) for level in tree["levels"]],
        "steps": tree["steps"] and correction(tree["steps"]),
    }
    return Chains(**tree | decoded)


def decode_bath(tree: dict[str, Any]) -> BathFit:
    baths = {name: Bath(energies, couplings) for name, energies, couplings in tree["baths"]}
    return BathFit(baths, **{name: value for name, value in tree.items() if name != "baths"})
