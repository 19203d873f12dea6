"""Matrix elements of MPOs between states."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .decompositions import svd
from .mpo import Mpo
from .mps import LEFT, Mps
from .tensor import Array, kernel

_WORTH_A_SPAN = 4000
"""With fewer elements in a centre, times operators, a span takes longer than the products that it saves."""
_ROUNDING = 1e-14
"""What a span may leave out of a normalised centre."""
_SUMS = 256
"""How many sums of its elements stand for a centre: many times the number of states in a time step."""


def matrix_elements(operators: Sequence[Mpo], bras: Sequence[Mps], kets: Sequence[Mps]) -> Array:
    """out[o, k] = <bras[k]|operators[o]|kets[k]> between the normalised states.

    The arms are contracted once for all states that share them, and for all that the operators share.
    """
    groups: dict[tuple[int, int], list[int]] = {}
    for k, (bra, ket) in enumerate(zip(bras, kets, strict=True)):
        groups.setdefault((id(bra.arms), id(ket.arms)), []).append(k)
    out = np.zeros((len(operators), len(kets)), kets[0].dtype)
    for members in groups.values() if operators else ():
        out[:, members] = _on_shared_arms(operators, [bras[k] for k in members], [kets[k] for k in members])
    return out


def _on_shared_arms(operators: Sequence[Mpo], bras: Sequence[Mps], kets: Sequence[Mps]) -> Array:
    """States at nearby times span few dimensions, so the operators act on a basis of the narrower side."""
    left, right = (np.array([state.center.data for state in states]) for states in (bras, kets))
    if len(kets) == 1 or len(operators) * right.shape[1] < _WORTH_A_SPAN:
        pairs = list(zip(left, right, strict=True))
        projected = _projected(operators, bras[0], kets[0])
        return np.array([[np.vdot(bra, local.apply(ket)) for bra, ket in pairs] for local in projected])
    bra_span, ket_span = _span(left), _span(right)
    if len(ket_span.basis) <= len(bra_span.basis):
        return _between(bra_span, _projected(operators, bras[0], kets[0]), ket_span)
    return _between(ket_span, _projected(operators, kets[0], bras[0], adjoint=True), bra_span).conj()


def _projected(operators: Sequence[Mpo], bra: Mps, ket: Mps, adjoint: bool = False) -> Iterator[Any]:
    """Each operator, or its adjoint, as a map from centres on the ket's arms to centres on the bra's."""
    routines, envs = kernel(ket.dtype), []
    arms, centers = routines.bundle([each.compiled for each in operators], len(ket.arms[LEFT]), adjoint)
    for side, arm in enumerate(arms):
        env = routines.Environment(ket.end(side))
        for w, upper, lower in zip(arm, bra.arms[side], ket.arms[side], strict=True):
            env = env.grow(w, *upper, *lower, upper is lower)
        envs.append(env)
    for w in centers:
        yield routines.LocalOperator(envs[0], w, envs[1], bra.center.layout, ket.center.layout)


class _Span(NamedTuple):
    """Centres as the rows of weights @ basis. The columns of `weights` are orthonormal."""

    weights: Array
    basis: Array


def _span(centers: Array) -> _Span:
    """A few sums of the elements show nearly the same linear dependences as all of them, for less work.

    They only choose a rotation of the rows. Which rows are dropped is decided by their true norms.
    """
    count, size = centers.shape
    sums = np.add.reduceat(centers, np.arange(0, size, size // _SUMS + 1), axis=1)
    weights = svd(sums)[0] if count <= sums.shape[1] else np.eye(count)
    basis = weights.conj().T @ centers
    kept = np.einsum("ij,ij->i", basis.view(float), basis.view(float)) > _ROUNDING**2
    return _Span(weights[:, kept], basis[kept])


def _between(bras: _Span, projected: Iterator[Any], kets: _Span) -> Array:
    out, duals = [], bras.basis.conj()
    for local in projected:
        matrix = np.array([duals @ local.apply(vector) for vector in kets.basis])
        out.append(np.sum(kets.weights @ matrix * bras.weights.conj(), axis=1))
    return np.array(out)
