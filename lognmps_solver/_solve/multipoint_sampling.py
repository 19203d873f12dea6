"""Three- and four-point functions by METTS, with the bath, the ancillas and the walks' ends of G."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._accuracy.answer import Answer
from .._accuracy.convergence import AIM, DISTINCT, LEAST_STEP
from .._accuracy.costs import MEMORY_OVERHEAD
from .._accuracy.limits import Limits
from .._accuracy.statistics import MIN_SAMPLES, student_factor
from .._evolution.effort import Effort
from .._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from .._measure.setting import Setting, base_stepping
from .._methods.metts.ancillas import carried_over
from .._methods.metts.fillings import configuration_of
from .._methods.metts.tasks import Recipe, memo_bytes
from .._methods.metts.walks import CUTOFF_RATIO
from .._model.anderson import AndersonModel
from .._multipoint.functions import Probed
from .._multipoint.measured import Measured
from .._multipoint.table import Table
from .._pilots.bath_choice import is_final, next_fit, worst_effect
from .._runtime.pool import Pool
from .._runtime.progress import Progress
from .._tensors.tensor import Array
from .multipoint_errors import (
    BOND_RATIO,
    INHERITED,
    RESOLUTION,
    Judge,
    first_simplex,
    remainder,
)
from .trace_samples import Occupations, Sample, Strolls, TraceSamples

_COMPARED = 4
"""The first samples, which are taken again with a smaller bond and a larger cutoff."""
_AMPLITUDE = 0.03
"""Of the tolerance, for the root of the cutoff. A sample passes through three trajectories."""
_COMMON = 3.0
"""Expected visits. The walks miss one in twenty of such configurations."""
_NOISE_AS_BASIS = 0.07
"""Up to this part of the sampling error shows again in the estimate of the basis's."""
_MOST_GROWTH = 4
"""Of the number of samples, from one answer to the next."""


class TraceSampling:
    """The setting is settled on the first few samples, since any change of it begins them anew."""

    def __init__(
        self, judge: Judge, table: Table, limits: Limits, pool: Pool, progress: Progress, of_g: Answer
    ) -> None:
        self._prepared, self._options = prepared, options = judge.prepared, judge.options
        self._judge, self._table, self._limits, self._pool = judge, table, limits, pool
        self._progress, self._of_g, self._simplex = (
            progress,
            of_g,
            first_simplex(prepared, options, generous=True),
        )
        self._bath, self._bond = of_g.setting.bath, min(of_g.setting.stepping.max_bond, limits.bond)
        self._cutoff = max(min(_AMPLITUDE * options.tolerance, 1e-3) ** 2, SMALLEST_CUTOFF)

    def answers(self) -> Iterator[Measured]:
        """Ever better ones, until the tolerance is met or it is `Blocked`."""
        while True:
            samples = TraceSamples(self._prepared, self._table, self._simplex, self._pool)
            strolls = self._strolls()
            truncation, effort = self._truncation(samples, strolls)
            count, worst = min(_COMPARED, self._most), "sampling"
            while worst == "sampling":
                yield (measured := self._sampled(samples, strolls, count, truncation))
                if measured.error <= self._options.tolerance:
                    return
                worst, count = self._next(measured, effort, count)
            if worst == "basis":
                self._simplex = self._judge.finer(self._simplex, measured.errors) or self._simplex
            elif worst == "bath":
                self._bath = next_fit(self._prepared, self._bath)
            else:
                self._bond = self._next_bond(effort) or self._bond
                self._cutoff = max(
                    self._cutoff / CUTOFF_RATIO ** (0.5 if effort.capped else 1), SMALLEST_CUTOFF
                )

    @property
    def _most(self) -> int:
        return int(min(self._limits.samples, 2**62))

    def _next(self, measured: Measured, effort: Effort, count: int) -> tuple[str, int]:
        """The source to lower, and the samples to take if that is sampling. They go on only once the other
        errors leave them room. Under a time limit the largest error goes first, since any answer may be the
        last."""
        errors, allowed = measured.errors, self._options.tolerance**2
        possible = {
            "basis": self._judge.finer(self._simplex, errors),
            "bath": not is_final(self._bath),
            "truncation": self._next_bond(effort) if effort.capped else self._cutoff > SMALLEST_CUTOFF,
            "sampling": count < self._most,
        }
        others = measured.error**2 - errors["sampling"] ** 2
        firm = errors | {"basis": max(errors["basis"] - _NOISE_AS_BASIS * errors["sampling"], 0.0)}
        firm = {source: firm[source] for source in ("basis", "bath", "truncation") if possible[source]}
        useful = errors["sampling"] * (self._limits.seconds < math.inf)
        if math.hypot(*firm.values()) > max(AIM * self._options.tolerance, useful):
            return max(firm, key=firm.__getitem__), count
        needed = LEAST_STEP * errors["sampling"] ** 2 / max(allowed - others, allowed / 4)
        count = min(math.ceil(count * np.clip(needed, LEAST_STEP, _MOST_GROWTH)), self._most)
        return self._judge.worth_lowering(errors, possible, effort), count

    def _next_bond(self, effort: Effort) -> int:
        """Zero if there is none."""
        room = math.sqrt(self._limits.memory / (MEMORY_OVERHEAD / 2 * max(effort.nbytes, 1)))
        bond = int(min(self._bond * min(BOND_RATIO, room), self._limits.bond))
        return bond if effort.capped and bond >= DISTINCT * self._bond else 0

    def _stepping(self, bond: int, cutoff: float) -> Stepping:
        return replace(
            base_stepping("exponential", self._prepared.problem, self._bath), max_bond=bond, cutoff=cutoff
        )

    def _strolls(self) -> Strolls:
        of_g, arrangement = self._of_g, self._of_g.setting.arrangement
        old, new = (
            AndersonModel(self._prepared.problem, x, arrangement) for x in (of_g.setting.bath, self._bath)
        )
        ancillas = of_g.ancillas or []
        if self._bath is not of_g.setting.bath:
            ancillas = carried_over(ancillas, old, new, self._options.purify)
        setting = Setting(self._bath, arrangement, self._stepping(self._bond, self._cutoff))
        recipe = Recipe(setting, tuple(ancillas), memory=memo_bytes(self._limits.memory))
        return Strolls(recipe, of_g.seed or 0, [configuration_of(each, new) for each in of_g.fillings or ()])

    def _truncation(self, samples: TraceSamples, strolls: Strolls) -> tuple[Array, Effort]:
        """The rougher setting also changes how often each configuration would be drawn."""
        (setting, ancillas, *_), visits = strolls.recipe, _joined(strolls.visits(self._pool, _COMPARED))
        self._progress.update(f"two-particle functions at bond {self._bond}")
        fine = samples.measure(setting, ancillas, list(visits))
        bond = int(self._bond / BOND_RATIO) if any(each.effort.capped for each in fine) else self._bond
        lower = setting._replace(stepping=self._stepping(bond, self._cutoff * CUTOFF_RATIO))
        rough = samples.measure(lower, ancillas, list(visits))
        logs = np.array([b.log_weight - a.log_weight for a, b in zip(fine, rough, strict=True)])
        counts = np.array(list(visits.values()))
        top, other = (
            self._judge.probed(samples.traces(np.average([x.values for x in each], 0, weights)))
            for each, weights in ((fine, counts), (rough, counts * np.exp(logs - logs.max())))
        )
        efforts = [sum((x.effort for x in each), Effort()) for each in (fine, rough)]
        self._progress.say(
            f"two-particle functions at bond {self._bond}, with {self._bath.n_modes} bath modes and "
            f"{self._simplex.rank} nodes: {efforts[0].seconds / len(fine):.1f} s for a configuration",
            2,
        )
        return RESOLUTION * top.sizes + top.deviations(other) * remainder(*efforts), efforts[0]

    def _sampled(self, samples: TraceSamples, strolls: Strolls, count: int, truncation: Array) -> Measured:
        (setting, ancillas, *_), walks = strolls.recipe, strolls.visits(self._pool, count)
        self._progress.update(f"two-particle functions, {count} samples")
        visits = _joined(walks)
        found = dict(zip(visits, samples.measure(setting, ancillas, list(visits)), strict=True))
        values = _stratified(found, visits)
        sums = [np.sum([n * values[each] for each, n in walk.items()], axis=0) for walk in walks]
        mean = np.sum(sums, axis=0) / count
        top = self._judge.probed(samples.traces(mean))
        shifts = [(total - walk.total() * mean) / count for total, walk in zip(sums, walks, strict=True)]
        is_sampled = len(ancillas) < len(next(iter(visits)))
        errors = {
            "basis": self._judge.basis_error(top),
            "bath": INHERITED * self._bath_error * top.sizes,
            "truncation": truncation,
            "sampling": self._scatter(top, samples, mean, shifts, visits) * is_sampled,
        }
        bond = max(each.effort.bond for each in found.values())
        measured = self._judge.measured(top, bond, self._bath, errors)._replace(samples=count)
        sources = ", ".join(f"{source} {error:.1e}" for source, error in measured.errors.items())
        self._progress.say(f"{count} samples of {len(visits)} configurations: {sources}", 2)
        return measured

    def _scatter(
        self,
        top: Probed,
        samples: TraceSamples,
        mean: Array,
        shifts: list[Array],
        visits: Counter[Occupations],
    ) -> Array:
        """Few samples, or many of one configuration, do not show how different the next one could be. So it
        is taken to differ by as much as the function itself."""
        count, walks = visits.total(), len(shifts)
        unseen = top.sizes / count * (max(visits.values()) / count if count >= MIN_SAMPLES else 1.0)
        if len(visits) == 1:
            return unseen
        displaced = (self._judge.probed(samples.traces(mean + shift)) for shift in shifts)
        return np.hypot(
            top.scatter(displaced) * math.sqrt(walks / (walks - 1)) * student_factor(walks), unseen
        )

    @property
    def _bath_error(self) -> float:
        """That of G with the present bath."""
        ours, theirs = (worst_effect(self._prepared, each) for each in (self._bath, self._of_g.setting.bath))
        return self._of_g.estimate.by_source["bath"] * (ours / theirs if theirs else 1.0)


def _stratified(found: dict[Occupations, Sample], visits: Counter[Occupations]) -> dict[Occupations, Array]:
    """The values, with those of the common configurations replaced by their mean with the known weights. That
    keeps the expectation, and removes the scatter from how often each was drawn. They are chosen by weight,
    since a choice by visits would favour those that were drawn too often."""
    heaviest = max(found, key=lambda each: found[each].log_weight)
    expected = {
        each: visits[heaviest] * math.exp(sample.log_weight - found[heaviest].log_weight)
        for each, sample in found.items()
    }
    common = {each: count for each, count in expected.items() if count >= _COMMON}
    values = {each: sample.values for each, sample in found.items()}
    if common:
        values |= dict.fromkeys(common, np.average([values[each] for each in common], 0, [*common.values()]))
    return values


def _joined(walks: list[Counter[Occupations]]) -> Counter[Occupations]:
    return sum(walks, Counter())
