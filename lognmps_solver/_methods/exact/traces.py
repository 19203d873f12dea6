"""Traces of three and four operators from all eigenstates."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from ..._evolution.effort import Effort
from ..._evolution.sweep import SweepHooks
from ..._measure.averages import Averages
from ..._measure.eigenstates import Eigenstates
from ..._measure.quantities import Quantities
from ..._measure.setting import Setting
from ..._model.anderson import AndersonModel
from ..._model.operators import Operator
from ..._multipoint.simplex import Simplex
from ..._tensors.tensor import Array
from ..workshop import Workshop

_SMALL = 48**3
"""Products of matrices with fewer terms are done for all nodes at once, without dropping states."""
_ONE = Operator(1)


class Tracer:
    """Tr[ρ(s0) A ρ(s1) B ρ(s2) C ρ(s3) D]: for each u and x, two products of matrices give D ρ A ρ B, and all
    y then cost little."""

    def __init__(self, model: AndersonModel, quantities: Quantities) -> None:
        self._states, self._dlr = Eigenstates(model), quantities.dlr
        ground = min(sector.energies[0] for sector in self._states.sectors)
        self._energies = [sector.energies - ground for sector in self._states.sectors]
        self._ranked = np.sort(np.concatenate(self._energies))
        self._log_tails = np.logaddexp.accumulate(-self._dlr.beta * self._ranked[::-1])[::-1]
        """Of the weight of each state and all above it."""
        self._blocks = cache(self._blocks_of)

    def trace(
        self, operators: Sequence[Operator], simplex: Simplex, accuracy: float, poll: Callable[[], None]
    ) -> Array:
        z = np.exp(self._log_tails[0])
        if len(operators) == 2:
            return self._pair(*operators) / z
        if is_short := len(operators) == 3:
            operators = *operators[:2], _ONE, operators[2]
        out = np.zeros((simplex.rank,) * 3, complex)
        for sectors, blocks in self._loops(operators):
            for i, u in enumerate(simplex.beta * simplex.nodes):
                poll()
                if 2 * u >= simplex.beta:
                    out[i] += self._slice(sectors, blocks, u, simplex.nodes, accuracy)
                else:  # the half with a long interval has few states
                    turned = sectors[2:] + sectors[:2], blocks[2:] + blocks[:2]
                    out[i] += self._slice(*turned, simplex.beta - u, simplex.nodes, accuracy).T
        return (out[..., 0] if is_short else out) / z

    def _pair(self, first: Operator, second: Operator) -> Array:
        times, out = self._dlr.times, np.zeros(len(self._dlr.times), complex)
        for (a, b), (left, right) in self._loops((first, second)):
            before, after = self._decays(self._dlr.beta - times, a), self._decays(times, b)
            out += np.sum(before @ (left * right.T) * after, axis=1)
        return out

    def _slice(self, sectors: list, blocks: list, u: float, nodes: Array, accuracy: float) -> Array:
        """[x, y] of one loop through the sectors."""
        (a, b, c, d), (first, second, third, fourth), v = sectors, blocks, self._dlr.beta - u
        out = np.zeros((len(nodes),) * 2, first.dtype)
        before, after = self._decays(v * (1 - nodes), c), self._decays(v * nodes, d)
        for some in (
            [slice(None)]
            if first.size * len(third) < _SMALL
            else map(slice, range(len(nodes)), range(1, len(nodes) + 1))
        ):
            left, right = u * (1 - nodes[some]), u * nodes[some]
            ka, kb = self._kept(left.min(), a, accuracy), self._kept(right.min(), b, accuracy)
            if ka and kb:
                x = (
                    self._decays(left, a)[:, :ka, None]
                    * first[:ka, :kb]
                    * self._decays(right, b)[:, None, :kb]
                )
                closed = fourth[:, :ka] @ (x @ second[:kb]) if ka < kb else fourth[:, :ka] @ x @ second[:kb]
                out[some] = np.sum(after @ (closed * third.T) * before, axis=2)
        return out

    def _kept(self, length: float, sector: int, accuracy: float) -> int:
        """By Hölder's inequality, the states that have a weight w add no more than w^(length / β)."""
        logs = (self._log_tails - self._log_tails[0]) * (length / self._dlr.beta)
        count = np.searchsorted(-logs, -np.log(accuracy))
        highest = self._ranked[count] if count < len(logs) else np.inf
        return int(np.searchsorted(self._energies[sector], highest, "right"))

    def _decays(self, lengths: Array, sector: int) -> Array:
        return np.exp(-np.outer(lengths, self._energies[sector]))

    def _loops(self, operators: Sequence[Operator]) -> Iterator[tuple[list[int], list[Array]]]:
        """The sector before each operator, and the operators' blocks."""
        paths: list[tuple[list[int], list[Array]]] = [([k], []) for k in range(len(self._energies))]
        for operator in operators:
            leaving = self._blocks(operator)
            paths = [
                ([*path, k], [*blocks, x]) for path, blocks in paths for k, x in leaving[path[-1]].items()
            ]
        dtype = np.result_type(float, *(x.dtype for _, blocks in paths for x in blocks))
        return (
            (path[:-1], [np.asarray(x, dtype) for x in blocks])
            for path, blocks in paths
            if path[0] == path[-1]
        )

    def _blocks_of(self, operator: Operator) -> list[dict[int, Array]]:
        matrix, blocks = self._states.matrix(operator), [dict[int, Array]() for _ in self._energies]
        for to, start in self._states.links(matrix):
            blocks[to][start] = self._states.block(matrix, to, start)
        return blocks


def exact_trace(
    workshop: Workshop,
    hooks: SweepHooks,
    setting: Setting,
    simplex: Simplex,
    accuracy: float,
    operators: Sequence[Operator],
) -> Averages:
    started = time.perf_counter()
    values = workshop.engine(Tracer, setting).trace(operators, simplex, accuracy, hooks.poll)
    return Averages(values.ravel(), Effort(seconds=time.perf_counter() - started))
