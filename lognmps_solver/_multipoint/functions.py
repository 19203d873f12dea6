"""What is asked for, as functions of the traces; and how far two sets of traces differ in those."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from .._model.operators import Operator, c, c_dag
from .._model.problem import ImpurityProblem
from .._tensors.tensor import Array
from .._validation.arrays import largest
from .legs import Blocks, Legs, on_legs
from .table import Table, Tabulator
from .traces import Traces

Green = Callable[[str, Array], Array]
"""G of a block, or its error, at frequencies in units of πT."""

_PROBED_TIMES = 2000
_PROBE_RATIO = 4.0
"""Between the higher frequencies at which errors are looked for."""


class Deviation(NamedTuple):
    """The largest errors of one function. They are taken to hold everywhere."""

    iw: float
    tau: float
    tail: float = 0.0
    """Of G2's connected part, over `TwoParticle.envelope`."""
    vertex: float = 0.0


def table_for(
    problem: ImpurityProblem,
    pairs: Sequence[Blocks],
    vertex: bool,
    multipoint: Mapping[str, Sequence[Operator]],
) -> Table:
    modes = [(block, i) for block, size in problem.gf_struct for i in range(size)]
    tabulator = Tabulator(problem, [kind(*mode) for mode in modes for kind in (c_dag, c)])
    for blocks in pairs:
        for operators in Legs(problem, blocks).averages(vertex):
            tabulator.add(operators, True)
    for operators in multipoint.values():
        tabulator.add(operators, False)
    return tabulator.table


class TwoParticle:
    """G2 of a pair of blocks. Its legs are those of the solve's G, which cancels most of the bath's error."""

    def __init__(self, problem: ImpurityProblem, blocks: Blocks, green: Green) -> None:
        self.legs, self._green, self._beta = Legs(problem, blocks), green, problem.beta

    def greens(self, rates: Sequence[Array], green: Green | None = None) -> list[Array]:
        """On each leg."""
        pairs = enumerate(zip(self.legs.blocks, rates, strict=True))
        return [(green or self._green)(block, own if k % 2 else -own) for k, (block, own) in pairs]

    def connected(self, traces: Traces, rates: Sequence[Array]) -> Array:
        ratios = []
        for k, g in enumerate(self.greens(rates)):
            inverse = np.linalg.inv(self.legs.green(traces, k, rates[k]))
            ratios.append(g @ inverse if k % 2 else inverse @ g)
        return on_legs(ratios, self.legs.connected(traces, rates))

    def disconnected(self, rates: Sequence[Array], greens: Sequence[Array]) -> tuple[Array, Array]:
        """Its two terms, without their signs."""
        direct = np.einsum("p,pba,pdc->pabcd", self._beta * (rates[0] == -rates[1]), greens[0], greens[3])
        if self.legs.blocks[0] != self.legs.blocks[3]:
            return direct, 0 * direct
        return direct, np.einsum(
            "p,pda,pbc->pabcd", self._beta * (rates[0] == -rates[3]), greens[0], greens[1]
        )

    def envelope(self, rates: Sequence[Array]) -> Array:
        """[point]. An error of the traces falls with the frequency at least as the root of the four legs."""
        return np.sqrt(np.prod([np.abs(g).max(axis=(1, 2)) for g in self.greens(rates)], axis=0))

    def from_g(self, rates: Sequence[Array], connected: Array, error: Green) -> Array:
        """The error that that of G causes in the disconnected and in the connected part, as a pair."""
        sizes, errors = [np.abs(g) for g in self.greens(rates)], self.greens(rates, error)
        widened = [g + x for g, x in zip(sizes, errors, strict=True)]
        products = np.sum(self.disconnected(rates, widened), axis=0) - np.sum(
            self.disconnected(rates, sizes), axis=0
        )
        relative = np.linalg.norm(
            [x.max(axis=(1, 2)) / g.max(axis=(1, 2)) for g, x in zip(sizes, errors, strict=True)], axis=0
        )
        return np.array([products, np.abs(connected) * relative.reshape(-1, 1, 1, 1, 1)])


class Probe:
    """Low and some high frequencies, and random times, at which runs are compared."""

    def __init__(self, beta: float, highest: float) -> None:
        self._beta = beta
        count = np.ceil(np.log(max(beta * highest / np.pi, 10.0)) / np.log(_PROBE_RATIO))
        self._indices = np.append([0, 1], np.rint(_PROBE_RATIO ** np.arange(1, count + 1)) - 1).astype(int)

    def rates(self, odd: Sequence[bool]) -> list[Array]:
        """Of operators that are odd or not. Their sums vanish in pairs at many of the points."""
        axes = [np.unique(np.outer([-1, 1], 2 * self._indices + each)) for each in odd[:-1]]
        points = np.array(list(product(*axes))).T
        return [*points, -points.sum(axis=0)]

    def times(self, count: int) -> list[Array]:
        """Half of them are crowded, as an error is largest where two operators are near."""
        weights = np.random.default_rng(0).exponential(size=(count, _PROBED_TIMES))
        weights[:, ::2] **= 3
        ordered = self._beta * np.cumsum(weights, axis=0)[:-1] / weights.sum(axis=0)
        return list(np.random.default_rng(1).permuted(ordered, axis=0))


class Probed:
    """All that is asked for, of one set of traces, at the points of a `Probe`."""

    def __init__(
        self,
        traces: Traces,
        probe: Probe,
        two_particle: Sequence[TwoParticle],
        vertex: bool,
        multipoint: Sequence[Sequence[Operator]],
    ) -> None:
        self.traces, self._probe, self._asked = traces, probe, (two_particle, vertex, multipoint)

    @cached_property
    def values(self) -> list[tuple[Array, ...]]:
        """Of each function, as `Deviation` has their errors."""
        return list(self._evaluated(*self._asked))

    @property
    def sizes(self) -> Array:
        """The `deviations` from zero."""
        return np.array([Deviation(*map(largest, each)) for each in self.values])

    def deviations(self, other: "Probed") -> Array:
        """[function, field of `Deviation`]."""
        pairs = zip(self.values, other.values, strict=True)
        return np.array([Deviation(*(largest(a - b) for a, b in zip(*pair, strict=True))) for pair in pairs])

    def scatter(self, displaced: Iterable["Probed"]) -> Array:
        """The `deviations` that these make in quadrature at each point."""
        squares = [[np.zeros(x.shape) for x in each] for each in self.values]
        for other in displaced:
            for sums, ours, theirs in zip(squares, self.values, other.values, strict=True):
                for total, a, b in zip(sums, ours, theirs, strict=True):
                    total += np.abs(a - b) ** 2
        return np.sqrt([Deviation(*map(largest, each)) for each in squares])

    def _evaluated(
        self, two_particle: Sequence[TwoParticle], vertex: bool, multipoint: Sequence[Sequence[Operator]]
    ) -> Iterator[tuple[Array, ...]]:
        traces, probe = self.traces, self._probe
        for function in two_particle:
            connected = function.connected(traces, rates := probe.rates([True] * 4))
            in_time = function.legs.connected_in_time(traces, probe.times(4))
            tail = connected.T / function.envelope(rates)
            yield connected, in_time, tail, *([function.legs.vertex(traces, rates)] if vertex else [])
        for operators in multipoint:
            rates = probe.rates([is_odd(each) for each in operators])
            yield (
                traces.in_frequency(operators, rates, False),
                traces.in_time(operators, probe.times(len(operators)), False),
            )


def is_odd(operator: Operator) -> bool:
    return any(len(monomial) % 2 for monomial, _ in operator)
