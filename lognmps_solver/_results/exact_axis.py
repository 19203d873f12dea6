"""Σ and G on the real axis without a continuation, for a small discrete model that was diagonalised."""

from functools import cached_property

import numpy as np

from .._hybridization.bath import Bath
from .._measure.lehmann import Lehmann
from .._measure.sigma import kugler, split
from .._model.operators import c, commutator
from .._model.problem import ImpurityProblem
from .._spectra.lines import Lines
from .._tensors.tensor import Array
from .._validation.arrays import adjoint
from .real_axis import RealAxis, is_continuum, real_diagonal
from .record import Record

_MOST_MODES = 12
"""Of impurity and bath together. A result keeps no eigenstates, and finding these again takes seconds."""
_ROUNDING = 1e-14
"""Of a sum of lines, relative to its size."""


def has_exact_lines(problem: ImpurityProblem, record: Record) -> bool:
    given = (delta for delta in problem.delta.values() if delta is not None)
    discrete = all(isinstance(delta, Bath) and not is_continuum(delta) for delta in given)
    modes = record.bath.n_modes + sum(size for _, size in problem.gf_struct)
    return record.method == "exact" and discrete and modes <= _MOST_MODES and not problem._retardation


class ExactAxis(RealAxis):
    """From the lines of [[G, F_R], [F_L, I]], as `_measure.sigma` names them. Nothing is varied."""

    @cached_property
    def lehmann(self) -> Lehmann:
        return Lehmann(self._solution.problem, self._record.bath)

    def sigma_at(self, name: str, z: Array, varied: bool = False) -> Array:
        return self._solution.sigma_moments[name][0] + kugler(self._lines[name](z))

    def g_at(self, name: str, z: Array, varied: bool = False) -> Array:
        return split(self._lines[name](z))[0]

    def sigma_band(self, name: str, z: Array) -> Array:
        """To first order, Kugler's Σ changes by (-F_L G⁻¹, 1) δ (-G⁻¹ F_R, 1)."""
        lines = self._lines[name]
        (g, right, left, both), error = split(lines(z)), lines.error(z)
        one, sides = np.broadcast_to(np.eye(g.shape[1]), g.shape), []
        for ratio in (np.linalg.solve(adjoint(g), adjoint(left)), np.linalg.solve(g, right)):
            vectors = np.concatenate([-ratio, one], axis=1)
            sides.append(np.abs(real_diagonal(adjoint(vectors) @ error @ vectors)))
        cancelled = _ROUNDING * (np.abs(both) + np.abs(left) @ np.abs(np.linalg.inv(g)) @ np.abs(right))
        return _outer_root(*sides) + cancelled + self._hartree_error[name]

    def g_band(self, name: str, z: Array) -> Array:
        errors = real_diagonal(split(self._lines[name].error(z))[0])
        return _outer_root(errors, errors) + self._solution.error * np.abs(self.g_at(name, z)).max(
            axis=(1, 2), keepdims=True
        )

    def spectrum_band(self, name: str, z: Array) -> Array:
        return self.g_band(name, z) / np.pi

    rate_band = sigma_band

    @cached_property
    def _hartree_error(self) -> dict[str, Array]:
        """That of Σ at a frequency above all its lines."""
        index = np.ceil(self.reach * self._beta)
        return self._solution.sigma_iw_error([1j * np.pi * (2 * index + 1) / self._beta])

    @cached_property
    def _lines(self) -> dict[str, Lines]:
        problem, found = self._solution.problem, {}
        for name, size in problem.gf_struct:
            d = [c(name, i) for i in range(size)]
            found[name] = self.lehmann.lines(d + [commutator(each, problem.h_int) for each in d], 1)
        return found


def _outer_root(left: Array, right: Array) -> Array:
    return np.sqrt(left[:, :, None] * right[:, None])
