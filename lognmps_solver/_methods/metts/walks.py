"""The state of a METTS calculation, and its form in a checkpoint."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._accuracy.statistics import Tally
from ..._bath.fit import BathFit
from ..._evolution.effort import Effort
from ..._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from ..._measure.averages import Averages
from ..._measure.readings import Readings
from ..._measure.setting import Setting, base_stepping
from ..._model.problem import ImpurityProblem
from ..._results.estimate import Errors
from ..._tensors.tensor import Array
from .channels import Groups

Configuration = list[int]

WARM_UP = 3
"""Moves. The walks start from the ground state, and their autocorrelation time is about one move."""
CUTOFF_RATIO = 100.0
"""Of one correction to the next: the error of a sample goes as the root of the cutoff."""
_FIRST_PANEL_RATIO = 4.0
"""With exact steps, the samples' first panel is this many times that of the corrections, which saves one step
in five. Its error was lost beside that of their bond dimension, and is corrected with it."""


def sample_stepping(
    problem: ImpurityProblem, bath: BathFit, stepper: str, bond: int, cutoff: float
) -> Stepping:
    """The bound on the local energy adds up the repulsion of all orbitals, which the levels cancel. So exact
    steps begin with a panel that is longer by the number of orbitals."""
    stepping, orbitals = (
        base_stepping(stepper, problem, bath),
        max(sum(dict(problem.gf_struct).values()) // 2, 1),
    )
    first_panel = stepping.first_panel * (1.0 if stepping.nodes else _FIRST_PANEL_RATIO * orbitals)
    return replace(stepping, cutoff=cutoff, first_panel=first_panel, max_bond=bond, taper=1.0)


def correcting_stepping(own: Stepping, depth: int, bond: int) -> Stepping:
    """The finer one of a correction, for samples with their `own`."""
    cutoff = max(own.cutoff / CUTOFF_RATIO**depth, SMALLEST_CUTOFF)
    first_panel = own.first_panel / (1.0 if own.nodes else _FIRST_PANEL_RATIO)
    return replace(own, cutoff=cutoff, first_panel=first_panel, max_bond=bond)


@dataclass
class Walk:
    """A Markov chain. Its random numbers follow from the seed, its index and `moves`."""

    moves: int = 0
    configuration: Configuration = field(default_factory=list)
    visited: list[Configuration] = field(default_factory=list)
    """Those that it has left since the warm-up."""
    forgotten: int = 0
    """How many more came before them. All channels have measured those."""

    @property
    def length(self) -> int:
        return self.forgotten + len(self.visited)

    def at(self, position: int) -> Configuration:
        return self.configuration if position == self.length else self.visited[position - self.forgotten]

    def tree(self) -> dict[str, Any]:
        return vars(self) | {"visited": np.array(self.visited, np.int8)}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Walk":
        return cls(**tree | {"visited": tree["visited"].tolist()})


class Neighbour(NamedTuple):
    """A configuration that has been weighed: the commonest one, or one that the walks may have missed."""

    configuration: Configuration
    changed: list[int]
    """The sites in which it differs from the commonest one. If it is far, only those of the impurity."""
    is_far: bool
    """Whether several electrons have to move. It then stands for all that share its `changed` sites, or
    most of them if it has all spins turned over."""
    odds: float = 0.0
    """Its probability."""
    charges: Sequence[int] = ()
    """Those of the sites, if it is far and stands for its whole *sector*: all with the same total charge."""


@dataclass
class Series:
    """One channel's samples of one walk."""

    tally: Tally = field(default_factory=Tally)
    ahead: dict[int, Averages] = field(default_factory=dict)
    """By position: those taken before their turn. Counting them would make timing matter."""

    @property
    def count(self) -> int:
        return len(self.tally.history)

    @property
    def finished(self) -> int:
        """With those ahead, up to the first gap."""
        return next(position for position in itertools.count(self.count) if position not in self.ahead)

    def tree(self) -> dict[str, Any]:
        tally = vars(self.tally) | {key: np.array(getattr(self.tally, key)) for key in ("sums", "history")}
        return {"tally": tally, "ahead": [[position, asdict(each)] for position, each in self.ahead.items()]}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Series":
        tally = Tally(**tree["tally"] | {key: list(tree["tally"][key]) for key in ("sums", "history")})
        return cls(tally, {position: Averages.from_tree(each) for position, each in tree["ahead"]})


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
class Channel:
    """The samples and corrections of a group of orbitals. Its vectors are *values*, as `Partition` has
    them."""

    modes: list[int]
    series: list[Series] = field(default_factory=list)
    """By walk."""
    next_count: int = 0
    """The number of samples at which the error is next looked at."""
    effort: Effort = Effort()
    """Of all the samples that count, as if none had been reused."""
    corrections: list[Correction] = field(default_factory=list)
    """From the samples' own truncation to ever finer ones."""
    step_correction: Correction | None = None
    """From the samples' own steps to exact ones."""
    truncation: Array | None = None
    """Displacements that stand for that error where there is no correction."""
    outliers: Array | None = None
    """Samples of the first neighbours."""
    picks: list[list[Configuration]] = field(default_factory=list)
    """By correction, the configurations of its pairs, with those that idle ranks may take ahead."""

    @property
    def count(self) -> int:
        return sum(each.count for each in self.series)

    def tree(self) -> dict[str, Any]:
        parts = {
            "series": [each.tree() for each in self.series],
            "effort": asdict(self.effort),
            "corrections": list(map(asdict, self.corrections)),
            "step_correction": self.step_correction and asdict(self.step_correction),
        }
        return vars(self) | parts

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Channel":
        parts: dict[str, Any] = {
            "series": list(map(Series.from_tree, tree["series"])),
            "effort": Effort(**tree["effort"]),
            "corrections": list(map(Correction.from_tree, tree["corrections"])),
            "step_correction": tree["step_correction"] and Correction.from_tree(tree["step_correction"]),
        }
        return cls(**tree | parts)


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
    """With `shifts`, the systematic errors that do not follow from the samples."""
    warm_up: int
    """Moves, of two steps each, between the start and the first sample."""
    is_sampled: bool
    """False if every mode has an ancilla, which makes all samples the same."""
    channels: list[Channel]
    measures_q: bool = False
    """Whether the samples have the trajectories of q too, and so Kugler's Σ."""
    starts: list[Configuration] = field(default_factory=list)
    """Where the walks begin, if not in the ground state."""
    neighbours: list[Neighbour] | None = None
    """Once they have been weighed."""
    walks: list[Walk] = field(default_factory=list)
    walk_length: int = 0
    """The samples that a walk has been found to need before a further one is begun."""
    bath_checked: bool = False
    """Whether the bath's error has been compared with that on the walks' own configurations."""
    contested: float = 0
    """The number of samples at which other ancillas were last tried; infinite if they are not to be."""
    own_errors: dict[str, Readings] = field(default_factory=dict)
    """Those that go with `shifts`."""
    potentials: Array | None = None
    """The free energy and entropy, and then their errors, if another method went before."""
    means: Array = field(default_factory=lambda: np.zeros(0))
    """Those that the samples take out of the operators of the correlators, if any."""

    @property
    def errors(self) -> Errors:
        """Those that do not follow from the samples."""
        return Errors(self.shifts, self.floors, self.own_errors)

    @property
    def groups(self) -> Groups:
        return tuple(tuple(channel.modes) for channel in self.channels)

    @property
    def count(self) -> int:
        """The samples of the channel that has most."""
        return max(channel.count for channel in self.channels)

    @property
    def bond(self) -> int:
        """The largest that any run has reached."""
        efforts = [channel.effort for channel in self.channels]
        efforts += [fine.effort for each in self.corrections for _, fine in each.pairs]
        return max(effort.bond for effort in efforts)

    @property
    def corrections(self) -> list[Correction]:
        return [each for channel in self.channels for each in channel.corrections]

    @property
    def counted(self) -> list[list[Configuration]]:
        """By walk, those of the samples that count."""
        pairs = zip(self.walks, max(self.channels, key=lambda channel: channel.count).series, strict=True)
        return [walk.visited[: max(series.count - walk.forgotten, 0)] for walk, series in pairs]

    @property
    def visited(self) -> list[Configuration]:
        return [each for configurations in self.counted for each in configurations]

    def seen_by(self, channel: Channel) -> "Ensemble":
        """With only the part of the walks that this channel has measured."""
        return replace(self, channels=[channel])

    def stepping_of(self, channel: Channel, depth: int) -> Stepping:
        """That of the samples after so many corrections."""
        own = self.setting.stepping
        return correcting_stepping(own, depth, channel.corrections[depth - 1].bond) if depth else own

    def tree(self) -> dict[str, Any]:
        parts = {name: [each.tree() for each in getattr(self, name)] for name in ("walks", "channels")}
        return vars(self) | parts | {"setting": self.setting.tree()}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Ensemble":
        parts: dict[str, Any] = {
            "setting": Setting.from_tree(tree["setting"]),
            "walks": list(map(Walk.from_tree, tree["walks"])),
            "channels": list(map(Channel.from_tree, tree["channels"])),
            "neighbours": tree["neighbours"] and [Neighbour(*each) for each in tree["neighbours"]],
        }
        return cls(**tree | parts)
