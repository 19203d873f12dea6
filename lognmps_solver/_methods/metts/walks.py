"""The state of a METTS calculation, and its form in a checkpoint."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..._accuracy.statistics import Tally
from ..._evolution.effort import Effort
from ..._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from ..._measure.averages import Averages
from ..._measure.setting import Setting
from ..._tensors.tensor import Array

Configuration = list[int]

CUTOFF_RATIO = 100.0
"""Of one correction to the next: the error of a sample goes as the root of the cutoff."""
FIRST_PANEL_RATIO = 4.0
"""With exact steps, the samples' first panel is this many times that of the corrections, which saves one step
in five. Its error was lost beside that of their bond dimension, and is corrected with it."""


@dataclass
class Walk:
    """A Markov chain. Its random numbers follow from the seed, its index and `moves`."""

    moves: int = 0
    configuration: Configuration = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    ahead: list[Averages] = field(default_factory=list)
    """Samples that were taken before they were asked for. Counting them would make timing matter."""
    visited: list[Configuration] = field(default_factory=list)
    """Of the samples in `tally` and `ahead`."""

    @property
    def count(self) -> int:
        return len(self.tally.history)

    def tree(self) -> dict[str, Any]:
        tally = vars(self.tally) | {key: np.array(getattr(self.tally, key)) for key in ("sums", "history")}
        ahead, visited = list(map(asdict, self.ahead)), np.array(self.visited, np.int8)
        return vars(self) | {"tally": tally, "ahead": ahead, "visited": visited}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Walk":
        tally = Tally(**tree["tally"] | {key: list(tree["tally"][key]) for key in ("sums", "history")})
        ahead = list(map(Averages.from_tree, tree["ahead"]))
        return cls(tree["moves"], tree["configuration"], tally, ahead, tree["visited"].tolist())


@dataclass
class Correction:
    """Some configurations, each measured with one setting and with a better one."""

    bond: int
    """The largest of the better setting."""
    pairs: list[tuple[Averages, Averages]] = field(default_factory=list)

    def efforts(self) -> tuple[Effort, Effort]:
        """The mean of the rough runs, and that of the fine ones."""
        rough, fine = (sum((pair[k].effort for pair in self.pairs), Effort()) for k in range(2))
        return rough.times(1 / len(self.pairs)), fine.times(1 / len(self.pairs))

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Correction":
        return cls(tree["bond"], [(Averages.from_tree(a), Averages.from_tree(b)) for a, b in tree["pairs"]])


@dataclass
class Ensemble:
    """Walks with one setting and one set of ancillas."""

    seed: int
    setting: Setting
    purify: str | int
    """The option."""
    ancillas: list[int]
    """The sites that have one."""
    shifts: dict[str, Array]
    floors: dict[str, float]
    """With `shifts`, the systematic errors that were known before sampling."""
    warm_up: int
    """Moves, of two steps each, between the ground state and the first sample."""
    is_sampled: bool
    """False if every mode has an ancilla, which makes all samples the same."""
    outliers: Array | None = None
    """Samples of configurations next to the commonest one, which a short walk may miss."""
    odds: Array | None = None
    """Their probabilities."""
    stuck: list[int] = field(default_factory=list)
    """Sites whose occupation should have changed often, and never did."""
    walks: list[Walk] = field(default_factory=list)
    next_count: int = 0
    """The number of samples at which the error is next looked at."""
    effort: Effort = Effort()
    """Of all the samples that count, as if none had been reused."""
    corrections: list[Correction] = field(default_factory=list)
    """From the samples' own truncation to ever finer ones."""
    step_correction: Correction | None = None
    """From the samples' own steps to exact ones."""
    contested: int = 0
    """The number of samples at which other ancillas were last tried."""
    potentials: Array | None = None
    """The free energy and entropy, and then their errors, if another method went before."""

    @property
    def count(self) -> int:
        return sum(walk.count for walk in self.walks)

    @property
    def visited(self) -> list[Configuration]:
        """Those of the samples that count."""
        return [each for walk in self.walks for each in walk.visited[: len(walk.visited) - len(walk.ahead)]]

    def stepping_of(self, depth: int) -> Stepping:
        """That of the samples after so many corrections."""
        own = self.setting.stepping
        if not depth:
            return own
        cutoff = max(own.cutoff / CUTOFF_RATIO**depth, SMALLEST_CUTOFF)
        first_panel = own.first_panel / (1.0 if own.nodes else FIRST_PANEL_RATIO)
        return replace(own, cutoff=cutoff, first_panel=first_panel, max_bond=self.corrections[depth - 1].bond)

    def tree(self) -> dict[str, Any]:
        parts = {
            "setting": self.setting.tree(),
            "walks": [walk.tree() for walk in self.walks],
            "effort": asdict(self.effort),
            "corrections": list(map(asdict, self.corrections)),
            "step_correction": self.step_correction and asdict(self.step_correction),
        }
        return vars(self) | parts

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Ensemble":
        parts: dict[str, Any] = {
            "setting": Setting.from_tree(tree["setting"]),
            "walks": list(map(Walk.from_tree, tree["walks"])),
            "effort": Effort(**tree["effort"]),
            "corrections": list(map(Correction.from_tree, tree["corrections"])),
            "step_correction": tree["step_correction"] and Correction.from_tree(tree["step_correction"]),
        }
        return cls(**tree | parts)
