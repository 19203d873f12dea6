"""G2 = <T c†_a c_b c†_c c_d> of a pair of blocks, with its four legs and without them.

The frequencies ω_k of the four operators add up to zero, and are given as `rates`, in units of πT. Arrays
have the axes [point, a, b, c, d].
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .._measure import sigma
from .._model.operators import Operator, c, c_dag, commutator
from .._model.problem import ImpurityProblem
from .._tensors.tensor import Array
from .traces import Traces

Blocks = tuple[str, str]
"""That of a and b, and that of c and d."""


class Term(NamedTuple):
    """Of the vertex: `sign` times the connected average of one operator from each group of legs."""

    sign: int
    groups: list[list[int]]
    operators: list[list[Operator]]
    """By group. A single leg has its q and then its d. Several have one for each tuple of their orbitals."""


class Legs:
    def __init__(self, problem: ImpurityProblem, blocks: Blocks) -> None:
        self.blocks, sizes, self._h_int = (
            [blocks[k // 2] for k in range(4)],
            dict(problem.gf_struct),
            problem.h_int,
        )
        self.shape = tuple(sizes[block] for block in self.blocks)
        self.operators = [
            [(c if k % 2 else c_dag)(block, i) for i in range(sizes[block])]
            for k, block in enumerate(self.blocks)
        ]

    def averages(self, vertex: bool) -> Iterator[Sequence[Operator]]:
        """The connected ones that are needed."""
        yield from product(*self.operators)
        for k in (1, 3):
            yield from product(*(self._q(j) * vertex + self.operators[j] for j in (k, k - 1)))
        for term in self.terms() if vertex else ():
            for operators in product(*term.operators):
                yield (*operators, *operators[: len(operators) == 1])  # a mean comes with any pair

    def connected(self, traces: Traces, rates: Sequence[Array]) -> Array:
        values = [traces.in_frequency(each, rates, True) for each in product(*self.operators)]
        return np.transpose(values).reshape(-1, *self.shape)

    def connected_in_time(self, traces: Traces, times: Sequence[Array]) -> Array:
        values = [traces.in_time(each, times, True) for each in product(*self.operators)]
        return np.transpose(values).reshape(-1, *self.shape)

    def green(self, traces: Traces, k: int, rates: Array, with_q: bool = False) -> Array:
        """The run's own G on a leg with these frequencies, or its [[G, F_R], [F_L, I]]."""
        distinct, which = np.unique(rates if k % 2 else -rates, return_inverse=True)
        rows, columns = (self._q(j) * with_q + self.operators[j] for j in (k | 1, k & 2))
        values = [[-traces.in_frequency((a, b), (distinct, -distinct), False) for b in columns] for a in rows]
        return np.roll(np.moveaxis(np.array(values), -1, 0), [with_q * self.shape[k]] * 2, (1, 2))[which]

    def vertex(self, traces: Traces, rates: Sequence[Array]) -> Array:
        """By the symmetric improved estimator (Lihm et al., Phys. Rev. B 109, 125138), which divides by no G.
        Each leg that stays single stands for q - Σ d."""
        out, selves = np.zeros((len(rates[0]), *self.shape), complex), []
        for k in range(4):
            own = sigma.ratio(self.green(traces, k, rates[k], with_q=True))
            selves.append(own if k % 2 else own.swapaxes(1, 2))
        for sign, groups, operators in self.terms():
            # A composite operator has one frequency for many points.
            sums, which = np.unique(
                [sum(rates[k] for k in group) for group in groups], axis=1, return_inverse=True
            )
            values = np.transpose(
                [
                    traces.in_frequency(each, list(sums), True) if each[1:] else [traces.mean(each[0])]
                    for each in product(*operators)
                ]
            )[which.ravel()].reshape(len(out), *map(len, operators))
            for axis, (k, *others) in enumerate(groups, 1):
                if not others:
                    q, d = np.split(values, 2, axis)
                    values = q - on_leg(selves[k], d, axis)
            legs = [k for group in groups for k in group]
            out -= sign * values.reshape(-1, *(self.shape[k] for k in legs)).transpose(
                0, *1 + np.argsort(legs)
            )
        return out

    def terms(self) -> list[Term]:
        """The equation of motion takes off one leg after the other. Each leaves q - Σ d in its place, and its
        bracket with any operator that an earlier one has left."""
        terms = [Term(1, [], [])]
        for k, own in enumerate(self.operators):
            following = []
            for sign, groups, operators in terms:
                following.append(Term(sign, [*groups, [k]], [*operators, self._q(k) + own]))
                for g, group in enumerate(groups):
                    parity, earlier = (-1) ** len(group), operators[g] if group[1:] else self._q(group[0])
                    brackets = [a * b - parity * b * a for b in earlier for a in own]
                    passed = (-1) ** (k + sum(map(len, groups[g:])))  # the legs that it moves past, and η
                    merged = (
                        [*groups[:g], [*group, k], *groups[g + 1 :]],
                        [*operators[:g], brackets, *operators[g + 1 :]],
                    )
                    following.append(Term(sign * passed, *merged))
            terms = following
        return terms

    def _q(self, k: int) -> list[Operator]:
        return [commutator(each, self._h_int) * (1 if k % 2 else -1) for each in self.operators[k]]


def on_leg(matrices: Array, values: Array, axis: int) -> Array:
    """Σ_j matrices[point, i, j] values[point, ..., j, ...]."""
    return np.moveaxis(np.einsum("pij,p...j->p...i", matrices, np.moveaxis(values, axis, -1)), -1, axis)


def on_legs(matrices: Sequence[Array], values: Array) -> Array:
    """A matrix like G acts on an annihilator from the left, and on a creator from the right."""
    for k, each in enumerate(matrices):
        values = on_leg(each if k % 2 else each.swapaxes(1, 2), values, k + 1)
    return values
