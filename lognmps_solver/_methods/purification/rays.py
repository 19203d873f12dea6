"""Traces of three and four operators from purified states.

A *ray* is ρ(wu) O ρ((1 - w)u) for all u: one trajectory from the operator O, with H acting on both sides in
the ratio of w to 1 - w. A trace is the overlap of two rays, with the other two operators between them.

Truncation lowers each ray by a factor of its own. That is found by closing it with O†, which gives a
correlator that the one trajectory of ρ knows better, and is divided out.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._evolution.application import apply
from ..._evolution.effort import Effort
from ..._evolution.sweep import SweepHooks
from ..._evolution.trajectory import Stepping, states_at
from ..._measure.averages import Averages
from ..._measure.quantities import Quantities
from ..._measure.setting import Setting
from ..._model.anderson import AndersonModel
from ..._model.operators import Operator
from ..._model.orbital_basis import rotated
from ..._multipoint.simplex import Simplex
from ..._tensors.charges import fuse
from ..._tensors.mps import Mps
from ..._tensors.overlaps import matrix_elements
from ..._tensors.tensor import Array
from ..workshop import Workshop

ONE = Operator(1)


class Thermal(NamedTuple):
    """What the trajectory of ρ gives."""

    states: list[Mps]
    """At the nodes."""
    overlaps: Array
    """Of each with the one at β less its time."""
    closings: dict[Operator, Array]
    """The coefficients of <O†(τ) O(0)>, for the parts that start rays."""
    pairs: list[Array]
    """The traces of two operators that were asked for."""
    effort: Effort


class Ray(NamedTuple):
    states: list[Mps]
    scales: Array
    """What each normalised state is to be multiplied by."""
    effort: Effort


Rays = dict[Operator, Ray]
"""For the parts of an operator, at one w."""


class RayTracer:
    def __init__(self, model: AndersonModel, quantities: Quantities) -> None:
        self._model, self._dlr, self._lattice = model, quantities.dlr, model.lattice(model.modes)
        self._between, self._parts = cache(self._lattice.mpo), cache(self._parts_of)
        self._hamiltonian = cache(lambda left: self._lattice.two_sided(model.hamiltonian, left))

    def thermal(
        self,
        simplex: Simplex,
        stepping: Stepping,
        hooks: SweepHooks,
        starts: Iterable[Operator],
        pairs: Sequence[Sequence[Operator]],
    ) -> Thermal:
        times, count = np.append(self._dlr.times, simplex.beta * simplex.nodes), len(self._dlr.times)
        states, effort = self._evolved(ONE, 0.5, times, stepping, hooks)
        parts = list(dict.fromkeys(part for each in starts for _, _, part in self._parts(each)))
        terms = [self._neutral(each) for each in pairs]
        rows = [
            (ONE, ONE),
            *((part.dagger(), part) for part in parts),
            *(x for each in terms for _, x in each),
        ]
        rows = list(dict.fromkeys(rows))
        elements = matrix_elements(
            [self._between(*row) for row in rows], states[:count][::-1], states[:count]
        )
        found = dict(zip(rows, elements / elements[0], strict=True))
        (overlaps,) = matrix_elements([self._between(ONE, ONE)], states[count:][::-1], states[count:])
        closings = {part: self._dlr.fit(found[part.dagger(), part].real) for part in parts}
        traces = [sum((factor * found[row] for factor, row in each), np.zeros(count)) for each in terms]
        return Thermal(states[count:], overlaps, closings, traces, effort)

    def rays(
        self,
        operator: Operator,
        w: float,
        simplex: Simplex,
        stepping: Stepping,
        hooks: SweepHooks,
        thermal: Thermal,
    ) -> Rays:
        if operator == ONE:
            return {ONE: Ray(thermal.states, 1 / thermal.overlaps, Effort())}
        found, u = {}, simplex.beta * simplex.nodes
        for _, _, part in self._parts(operator):
            states, effort = self._evolved(part, w, u, stepping, hooks)
            closing = self._between(part.dagger(), ONE), self._between(ONE, part.dagger())
            measured = matrix_elements(closing, thermal.states[::-1], states).sum(axis=0)
            known = (
                self._dlr.at_times(w * u) + self._dlr.at_times(simplex.beta - (1 - w) * u)
            ) @ thermal.closings[part]
            found[part] = Ray(states, known / measured.real, effort)
        return found

    def overlaps(
        self, traces: Sequence[Sequence[Operator]], bras: Rays, kets: Rays, thermal: Thermal
    ) -> Array:
        """[trace, u], for traces with one first operator, whose adjoint starts the `bras`, and one third."""
        out, groups = np.zeros((len(traces), len(thermal.states)), complex), dict[tuple, list]()
        for k, (first, second, third, fourth) in enumerate(traces):
            for (x, q, bra), (y, p, ket) in product(self._parts(first.dagger()), self._parts(third)):
                for (f, charge, b), (g, other, d) in product(self._parts(second), self._parts(fourth)):
                    if fuse(fuse(charge, other), p) == q:
                        groups.setdefault((bra, ket), []).append((k, np.conj(x) * y * f * g, (b, d)))
        for (bra, ket), terms in groups.items():
            rows = list(dict.fromkeys(row for _, _, row in terms))
            elements = matrix_elements(
                [self._between(*row) for row in rows], bras[bra].states, kets[ket].states[::-1]
            )
            elements = elements * thermal.overlaps * bras[bra].scales * kets[ket].scales[::-1]
            for k, factor, row in terms:
                out[k] += factor * elements[rows.index(row)]
        return out

    def _parts_of(self, operator: Operator) -> list[tuple[complex, int, Operator]]:
        return list(self._lattice.parts(rotated(operator, self._model.rotations)))

    def _neutral(self, pair: Sequence[Operator]) -> list[tuple[complex, tuple[Operator, ...]]]:
        both = product(*map(self._parts, pair))
        return [(f * g, (a, b)) for (f, p, a), (g, q, b) in both if not fuse(p, q)]

    def _evolved(
        self, part: Operator, w: float, times: Array, stepping: Stepping, hooks: SweepHooks
    ) -> tuple[list[Mps], Effort]:
        start = apply(self._between(part), self._lattice.product({}))
        assert start is not None, "no operator annihilates the identity"
        return states_at(self._hamiltonian(w), start, times, stepping, hooks)


def thermal_task(
    workshop: Workshop, hooks: SweepHooks, setting: Setting, simplex: Simplex, *rest: list
) -> Thermal:
    return workshop.engine(RayTracer, setting).thermal(simplex, setting.stepping, hooks, *rest)


def bra_task(
    workshop: Workshop,
    hooks: SweepHooks,
    setting: Setting,
    simplex: Simplex,
    thermal: Thermal,
    first: Operator,
    j: int,
) -> Rays:
    """The adjoint of ρ(s0) A ρ(s1), at the node j of x."""
    tracer = workshop.engine(RayTracer, setting)
    return tracer.rays(first.dagger(), simplex.nodes[j], simplex, setting.stepping, hooks, thermal)


def ket_task(
    workshop: Workshop,
    hooks: SweepHooks,
    setting: Setting,
    simplex: Simplex,
    thermal: Thermal,
    bras: dict[Operator, list[Rays]],
    traces: Sequence[Sequence[Operator]],
    k: int,
) -> Averages:
    """The vector is [trace, u, x] at the node k of y, for traces with one third operator."""
    tracer, started, third = workshop.engine(RayTracer, setting), time.perf_counter(), traces[0][2]
    known = bras[third.dagger()][-1 - k] if third.dagger() in bras else None
    kets = known or tracer.rays(third, simplex.nodes[-1 - k], simplex, setting.stepping, hooks, thermal)
    out = np.zeros((len(traces), simplex.rank, simplex.rank), complex)
    for first, own in bras.items():
        members = [t for t, each in enumerate(traces) if each[0] == first]
        for j, rays in enumerate(own if members else ()):
            hooks.poll()
            out[members, :, j] = tracer.overlaps([traces[t] for t in members], rays, kets, thermal)
    effort = sum((ray.effort for ray in kets.values()), thermal.effort.times(0))
    return Averages(out.ravel(), replace(effort, seconds=time.perf_counter() - started))
