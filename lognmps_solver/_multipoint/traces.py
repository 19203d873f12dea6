"""The values of a table's traces, and the time-ordered averages that they make."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._measure.dlr import Dlr
from .._model.operators import Operator, largest_term
from .._tensors.tensor import Array
from .simplex import Simplex
from .table import Table, Trace

_Term = Callable[[Array, list[Array]], Array]
"""Of the values of a measured trace, and of one array for each of its intervals."""


def shape_of(trace: Trace, simplex: Simplex, dlr: Dlr) -> tuple[int, ...]:
    """Of its values: at the nodes, or for two operators at the times s1 of the basis of G."""
    return (simplex.rank,) * (len(trace.operators) - 1) if trace.operators[2:] else dlr.times.shape


@dataclass(frozen=True, eq=False)
class Traces:
    table: Table
    simplex: Simplex
    dlr: Dlr
    values: list[Array]
    """Of each trace that is measured."""

    def in_frequency(self, operators: Sequence[Operator], rates: Sequence[Array], connected: bool) -> Array:
        """∫ exp(i Σ ω_k τ_k) <T A(τ1) B(τ2) ... Z(0)>. The `rates` are the ω_k in units of πT, and add up to
        zero."""
        out, (numbers, factor) = np.zeros(len(rates[0]), complex), self._numbers(operators, connected)
        for order, sign in self.table.orderings(numbers) if factor else ():
            sums = np.cumsum([0 * rates[0], *(rates[k] for k in order[:-1])], axis=0)
            trace = Trace(tuple(numbers[k] for k in order), connected and len(numbers) > 2)
            out += sign * self._linked(trace, self._transform, list(sums), -1)
        if factor and connected and len(numbers) == 2:
            out -= self.dlr.beta * (rates[0] == 0) * math.prod(map(self._mean, numbers))
        return factor * out

    def in_time(self, operators: Sequence[Operator], times: Sequence[Array], connected: bool) -> Array:
        """<T A(τ1) B(τ2) ... Z(0)> for three or four operators. Of equal times the first counts as later."""
        out, (numbers, factor) = np.zeros(len(times[0]), complex), self._numbers(operators, connected)
        orders = np.argsort(-np.array(times), axis=0, kind="stable")
        for order, sign in self.table.orderings(numbers) if factor else ():
            points = np.flatnonzero(np.equal(orders.T, order[:-1]).all(axis=1))
            intervals = -np.diff(
                [times[k][points] for k in order[:-1]], axis=0, prepend=self.dlr.beta, append=0
            )
            trace = Trace(tuple(numbers[k] for k in order), connected)
            out[points] = sign * self._linked(trace, self._at, list(intervals))
        return factor * out

    def mean(self, operator: Operator) -> complex:
        if not largest_term(operator):
            return dict(operator).get((), 0.0)
        number, factor = self.table.number(operator)
        return factor * self._mean(number)

    def with_connected(self) -> "Traces":
        """These values are still those of the whole traces. The products that are subtracted come from the
        same run, and so share its errors."""
        pairs = zip(self.table.measured, self.values, strict=True)
        values = [x - self._disconnected(trace.operators) if trace.connected else x for trace, x in pairs]
        return replace(self, values=values)

    def with_basis_error(self) -> "Traces":
        """Displaced by about that."""
        values = [x + self.simplex.error_of(x[None])[0] if x.ndim > 1 else x for x in self.values]
        return replace(self, values=values)

    def _disconnected(self, numbers: tuple[int, ...]) -> Array:
        intervals = self.simplex.intervals(len(numbers))

        def pair(a: int, b: int) -> Array:
            apart = np.sum(intervals[a + 1 : b + 1], axis=0)
            trace, both = (
                Trace((numbers[a], numbers[b]), False),
                [self.dlr.beta - apart.ravel(), apart.ravel()],
            )
            return self._linked(trace, self._at, both).reshape(apart.shape)

        if len(numbers) == 4:
            return pair(0, 1) * pair(2, 3) - pair(0, 2) * pair(1, 3) + pair(0, 3) * pair(1, 2)
        return np.sum(
            [pair(a, b) * self._mean(numbers[3 - a - b]) for a, b in combinations(range(3), 2)], axis=0
        )

    def _numbers(self, operators: Sequence[Operator], connected: bool) -> tuple[list[int], complex]:
        if not all(map(largest_term if connected else bool, operators)):
            return [], 0.0
        numbers, factors = zip(*map(self.table.number, operators), strict=True)
        return list(numbers), math.prod(factors)

    def _mean(self, number: int) -> complex:
        trace = Trace((number, self.table.number(Operator(1))[0]), False)
        return complex(self._linked(trace, self._at, [np.array([self.dlr.beta / 2])] * 2)[0])

    def _linked(self, trace: Trace, term: _Term, arguments: list[Array], parity: int = 1) -> Array:
        """`parity` is what conjugation does to the arguments."""
        numbers, links = trace.operators, self.table.links
        turns = (
            (k, links.get(trace._replace(operators=numbers[k:] + numbers[:k]))) for k in range(len(numbers))
        )
        turn, link = next((each for each in turns if each[1]), (0, None))
        if link is None or not len(arguments[0]):
            return np.zeros(len(arguments[0]))
        arguments = arguments[turn:] + arguments[:turn]
        found = term(self.values[link.measured], [arguments[k] * parity**link.conjugated for k in link.order])
        return link.factor * (found.conj() if link.conjugated else found)

    def _at(self, values: Array, intervals: list[Array]) -> Array:
        if values.ndim > 1:
            return self.simplex.at(values, intervals)
        return self.dlr.at_times(np.clip(intervals[1], 0, self.dlr.beta)) @ self.dlr.fit(values)

    def _transform(self, values: Array, rates: list[Array]) -> Array:
        if values.ndim > 1:
            return self.simplex.transform(values, rates)
        distinct, which = np.unique(rates[1] - rates[0], return_inverse=True)
        iw = 1j * np.pi / self.dlr.beta * distinct
        matrix = np.where(distinct[:, None] % 2, self.dlr.at_fermionic(iw), self.dlr.at_bosonic(iw))
        return (1 - 2 * (rates[0] % 2)) * (matrix @ self.dlr.fit(values))[which]
