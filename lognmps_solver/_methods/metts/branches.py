"""Samples of traces of up to four operators, from the trajectories that branch off a configuration's own."""

import time
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import product

import numpy as np

from ..._evolution.application import apply, products
from ..._evolution.effort import Effort
from ..._evolution.sweep import Product, SweepHooks, Truncation
from ..._evolution.trajectory import SMALLEST_CUTOFF, Stepping, states_at
from ..._measure.averages import Averages
from ..._measure.quantities import Quantities
from ..._measure.setting import Setting
from ..._model.anderson import AndersonModel
from ..._model.operators import Operator
from ..._model.orbital_basis import rotated
from ..._multipoint.cuts import Cut
from ..._multipoint.simplex import Simplex
from ..._tensors.charges import fuse
from ..._tensors.mps import Mps
from ..._tensors.overlaps import matrix_elements
from ..._tensors.tensor import Array
from ..workshop import Workshop
from .walks import Configuration

_Word = tuple[Operator | None, ...]
"""As the operators of a `Cut`, but each with one charge."""
_Branch = list[Mps | None]
"""None where an operator has annihilated the state."""


class Brancher:
    """It keeps the bras of the latest configuration, which all tasks of that one share."""

    def __init__(self, model: AndersonModel, quantities: Quantities, ancillas: Sequence[int]) -> None:
        self._model = model
        self._lattice = lattice = model.lattice([model.modes[k] for k in ancillas], charges=bool(ancillas))
        self._hamiltonian, self._mpo, self._parts = (
            lattice.mpo(model.hamiltonian),
            cache(lattice.mpo),
            cache(self._parts_of),
        )
        self._key: Hashable = None
        self._bras: dict[Operator | None, tuple[_Branch, Effort]] = {}
        """By their A. Those of None are the configuration's own states, from β/2 back to zero."""

    def measure(
        self,
        configuration: Configuration,
        stepping: Stepping,
        simplex: Simplex,
        cuts: Sequence[Cut],
        hooks: SweepHooks,
    ) -> Averages:
        """The values of the cuts in a row. The effort is the same whichever bras were known."""
        started, self._stepping, self._hooks = time.perf_counter(), stepping, hooks
        self._nodes, self._times = simplex.nodes, simplex.beta / 2 * simplex.nodes
        if self._key != (key := (*configuration, stepping, *self._times)):
            pairs = zip(self._lattice.modes, configuration, strict=True)
            start = self._lattice.product({mode: np.eye(2)[outcome % 2] for mode, outcome in pairs})
            self._key, self._bras = None, {}
            self._bras[None], self._key = self._evolved(start, self._times[::-1], False), key
        terms = [list(self._words(cut.operators)) for cut in cuts]
        boxes, effort = self._boxes(list(dict.fromkeys(word for each in terms for _, word in each)))
        values = np.concatenate(
            [
                sum(
                    (x * simplex.interpolated(boxes[word], cut.coordinates) for x, word in each),
                    0 * cut.coordinates[0],
                )
                for cut, each in zip(cuts, terms, strict=True)
            ]
        )
        effort = replace(effort, seconds=time.perf_counter() - started)
        return Averages(
            values if values.imag.any() else values.real.copy(), effort, log_weight=self._log_weight
        )

    @property
    def _log_weight(self) -> float:
        halfway = self._bras[None][0][0]
        assert halfway is not None
        return 2 * halfway.log_norm

    def _boxes(self, words: list[_Word]) -> tuple[dict[_Word, Array], Effort]:
        """Of each, the values at the nodes of its coordinates."""
        rank, (own, effort), boxes = len(self._nodes), self._bras[None], dict[_Word, Array]()
        for d, family in _grouped(words, 3).items():
            rows: dict[_Word, list[Array]] = {word: [] for word in family}
            for k in range(rank if d else 1):
                (middle,), spent = self._branch(d, own[k], self._times[k : k + 1], self._times[-1 - k])
                effort += spent
                for c, members in _grouped(family, 2).items():
                    shares = self._nodes if any(a for a, *_ in members) else self._nodes[:1]
                    kets, spent = self._branch(
                        c, middle, np.outer(self._times, 1 - shares).ravel(), self._times[-1]
                    )
                    effort += spent
                    for a, alike in _grouped(members, 0).items():
                        found = self._overlaps(alike, self._bras_of(a), kets if a else kets[:: len(shares)])
                        for word, row in zip(alike, found, strict=True):
                            rows[word].append(row)
            boxes |= {
                word: np.reshape(each, [rank] * (1 + bool(word[0]) + bool(d))) for word, each in rows.items()
            }
        held = [self._bras[a][1] for a in _grouped(words, 0) if a]
        return boxes, replace(sum(held, effort), nbytes=effort.nbytes + sum(each.nbytes for each in held))

    def _bras_of(self, a: Operator | None) -> _Branch:
        if a and a not in self._bras:
            starts = zip(self._bras[None][0], self._times, self._times[::-1], strict=True)
            branches = [
                self._branch(a.dagger(), state, length * self._nodes, age) for state, length, age in starts
            ]
            efforts = [effort for _, effort in branches]
            effort = replace(sum(efforts, Effort()), nbytes=sum(each.nbytes for each in efforts))
            self._bras[a] = [state for states, _ in branches for state in states], effort
        return self._bras[a][0]

    def _overlaps(self, words: list[_Word], bras: _Branch, kets: _Branch) -> Array:
        """[word, point], with each one's B in between."""
        self._hooks.poll()
        out = np.zeros((len(words), len(kets)), self._lattice.dtype)
        alive = {k: (bra, ket) for k, (bra, ket) in enumerate(zip(bras, kets, strict=True)) if bra and ket}
        if alive:
            elements = matrix_elements(
                [self._mpo(word[1]) for word in words], *zip(*alive.values(), strict=True)
            )
            logs = np.array([bra.log_norm + ket.log_norm for bra, ket in alive.values()])
            out[:, list(alive)] = elements * np.exp(logs - self._log_weight)
        return out

    def _branch(
        self, part: Operator | None, state: Mps | None, times: Array, age: float
    ) -> tuple[_Branch, Effort]:
        """ρ(t) part|state>, where the state has already been evolved for `age`."""
        if part is None or state is None:
            return [state] * len(times), Effort()
        if not times.any():
            return [apply(self._mpo(part), state)] * len(times), Effort()
        (start,) = products([self._mpo(part)], state, Truncation(SMALLEST_CUTOFF, self._stepping.max_bond))
        if start is None:
            return [None] * len(times), Effort()
        return self._evolved(start, times, age >= self._stepping.first_panel)

    def _evolved(self, start: Mps | Product, times: Array, entangled: bool) -> tuple[_Branch, Effort]:
        states, effort = states_at(self._hamiltonian, start, times, self._stepping, self._hooks, entangled)
        return list(states), effort

    def _words(self, operators: _Word) -> Iterator[tuple[complex, _Word]]:
        for parts in product(*map(self._parts, operators)):
            factors, charges, word = zip(*parts, strict=True)
            if not reduce(fuse, charges):
                yield complex(np.prod(factors)), word

    def _parts_of(self, operator: Operator | None) -> list[tuple[complex, int, Operator | None]]:
        if operator is None:
            return [(1, 0, None)]
        return list(self._lattice.parts(rotated(operator, self._model.rotations)))


def _grouped(words: list[_Word], place: int) -> dict[Operator | None, list[_Word]]:
    groups: dict[Operator | None, list[_Word]] = {}
    for word in words:
        groups.setdefault(word[place], []).append(word)
    return groups


def cut_task(
    workshop: Workshop,
    hooks: SweepHooks,
    setting: Setting,
    ancillas: tuple[int, ...],
    configuration: Configuration,
    simplex: Simplex,
    cuts: Sequence[Cut],
) -> Averages:
    return workshop.engine(Brancher, setting, ancillas).measure(
        configuration, setting.stepping, simplex, cuts, hooks
    )
