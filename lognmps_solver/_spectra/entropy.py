"""The positive matrix weights nearest to a default, in relative entropy, that fit linear data.

With the entropy of hat j divided by its mobility m_j, they are R_j = exp(log D_j + m_j Σ_k K_kj Λ_k), where Λ
minimises the convex function Σ_j tr R_j / m_j - Λ·y + α |Λ|² / 2.
The smaller α, the closer K R comes to the data y.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from .._validation.arrays import adjoint

_NEWTON_STEPS = 80
_CONVERGED = 0.01
"""The gradient at which Newton's method stops, relative to the misfit."""
_LONGEST_STRIDE = 10.0
"""The largest factor between two values of α, which keeps each start within reach of Newton's method."""
_SMALLEST_ALPHA = 1e-4
"""Relative to the misfit aimed at. Data that are not met by then have no positive solution."""
_OVERFLOW = 200.0


@dataclass(frozen=True, eq=False)
class Fit:
    """The solution at one α. Matrices are held as their coefficients in `EntropyProblem.basis`."""

    alpha: float
    multipliers: np.ndarray
    exponents: np.ndarray
    weights: np.ndarray
    misfit: float


class EntropyProblem:
    """`kernel` is real, [row, hat], and `data` are Hermitian, [row, n, n], both in units of their errors.

    Combinations of rows that no unit weight moves by more than `negligible` are dropped.
    """

    def __init__(self, kernel: np.ndarray, data: np.ndarray, mobility: np.ndarray, negligible: float) -> None:
        self.mobility = mobility
        self.basis = _hermitian_basis(data.shape[1], np.iscomplexobj(data))
        left, sizes, right = np.linalg.svd(kernel, full_matrices=False)
        # Data that hardly rise above their errors move the weights only at a smaller α.
        self._smallest_alpha = _SMALLEST_ALPHA * min(1.0, sizes[0] ** 2 * mobility.min() / len(mobility))
        kept = sizes > min(negligible, sizes[0] / 2)
        self._kernel, self._data = sizes[kept, None] * right[kept], left[:, kept].T @ self.coefficients(data)

    def coefficients(self, matrices: np.ndarray) -> np.ndarray:
        return np.tensordot(matrices, self.basis.conj(), ((1, 2), (1, 2))).real

    def matrices(self, coefficients: np.ndarray) -> np.ndarray:
        return np.tensordot(coefficients, self.basis, 1)

    def fitted(self, log_default: np.ndarray, misfit: float) -> Fit:
        """The fit from the default [hat, n, n] that first reaches `misfit`, or else the closest one."""
        exponents = self.coefficients(log_default)
        weights = self._exponential(exponents).weights
        alpha = float((self._kernel**2 @ (weights @ self._trace * self.mobility)).sum())
        fit = Fit(alpha, np.zeros_like(self._data), exponents, weights, self._misfit(weights))
        while fit.misfit > misfit and fit.alpha > self._smallest_alpha * misfit:
            # The misfit falls no faster than α, so this does not overshoot by much.
            stride = min(1.2 * fit.misfit / misfit, _LONGEST_STRIDE)
            if (closer := self._minimised(fit, fit.alpha / stride)) is None:
                break
            fit = closer
        return fit

    def closer_fits(self, fit: Fit, stride: float) -> Iterator[Fit]:
        """The fits that follow as α falls by `stride` each time."""
        while fit.alpha > self._smallest_alpha * fit.misfit and (
            closer := self._minimised(fit, fit.alpha / stride)
        ):
            yield (fit := closer)

    @cached_property
    def _trace(self) -> np.ndarray:
        return np.trace(self.basis, axis1=1, axis2=2).real

    def _misfit(self, weights: np.ndarray) -> float:
        return float(np.linalg.norm(self._kernel @ weights - self._data))

    def _exponential(self, exponents: np.ndarray) -> "_Exponential":
        return _Exponential(self, exponents)

    def _minimised(self, start: Fit, alpha: float) -> Fit | None:
        """Newton's method with backtracking. None if rounding keeps it from the minimum."""
        multipliers, point = start.multipliers, self._exponential(start.exponents)
        for _ in range(_NEWTON_STEPS):
            residual = self._kernel @ point.weights - self._data
            gradient, misfit = residual + alpha * multipliers, float(np.linalg.norm(residual))
            if np.linalg.norm(gradient) <= _CONVERGED * misfit:
                return Fit(alpha, multipliers, point.exponents, point.weights, misfit)
            step = self._newton_step(point, gradient, alpha)
            change, slope = self._kernel.T @ step, np.vdot(gradient, step)
            linear = slope - np.vdot(point.weights, change)
            for length in 0.5 ** np.arange(40):
                trial = self._exponential(point.exponents + length * change * self.mobility[:, None])
                rise = trial.total - point.total + length * linear + alpha * np.sum((length * step) ** 2) / 2
                if rise <= 1e-3 * length * slope + 1e-13 * point.total:
                    break
            else:
                return None
            multipliers, point = multipliers + length * step, trial
        return None

    def _newton_step(self, point: "_Exponential", gradient: np.ndarray, alpha: float) -> np.ndarray:
        """The Hessian spans twenty decades, so it is first whitened by the factor of its scalar version."""
        from scipy.linalg import cho_factor, cho_solve, solve_triangular

        rows, count = gradient.shape
        scalar = np.vstack(
            [(self._kernel * np.sqrt(point.traces * self.mobility)).T, np.sqrt(alpha) * np.eye(rows)]
        )
        whitening = solve_triangular(np.linalg.qr(scalar, mode="r"), np.eye(rows), check_finite=False).T
        step = -whitening @ gradient
        if count > 1:
            kernel = whitening @ self._kernel
            pairs = (kernel[:, None] * (kernel * self.mobility)).reshape(rows * rows, -1)
            hessian = (pairs @ point.slopes().reshape(-1, count * count)).reshape(rows, rows, count, count)
            hessian += np.multiply.outer(
                alpha * whitening @ whitening.T + 1e-13 * np.eye(rows), np.eye(count)
            )
            square = hessian.swapaxes(1, 2).reshape(step.size, step.size)
            try:
                flat = cho_solve(cho_factor(square.T, check_finite=False), step.ravel(), check_finite=False)
            except np.linalg.LinAlgError:  # positive only up to rounding
                flat = np.linalg.solve(square, step.ravel())
            step = flat.reshape(step.shape)
        return whitening.T @ step


class _Exponential:
    """The weights that belong to some exponents."""

    def __init__(self, problem: EntropyProblem, exponents: np.ndarray) -> None:
        self._problem, self.exponents, self._is_scalar = problem, exponents, len(problem.basis) == 1
        levels = exponents
        if not self._is_scalar:
            levels, self._vectors = np.linalg.eigh(problem.matrices(exponents))
        self._levels = np.clip(levels, -_OVERFLOW, _OVERFLOW)
        self._values = np.exp(self._levels)
        self.traces = self._values.sum(axis=1)
        self.total = np.sum(self.traces / problem.mobility)

    @cached_property
    def weights(self) -> np.ndarray:
        if self._is_scalar:
            return self._values
        return self._problem.coefficients((self._vectors * self._values[:, None]) @ adjoint(self._vectors))

    def slopes(self) -> np.ndarray:
        """∂weights / ∂exponents as [hat, p, q], by the divided differences of exp in the eigenbasis."""
        vectors, basis = self._vectors, self._problem.basis
        gaps = np.maximum(np.abs(self._levels[:, None] - self._levels[:, :, None]), 1e-100)
        divided = np.maximum(self._values[:, None], self._values[:, :, None]) * -np.expm1(-gaps) / gaps
        turn = (vectors.conj()[:, :, None, :, None] * vectors[:, None, :, None, :]) * np.sqrt(divided)[
            :, None, None
        ]
        turned = basis.reshape(len(basis), -1) @ turn.reshape(len(vectors), basis[0].size, -1)
        return (turned @ adjoint(turned)).real


def _hermitian_basis(size: int, is_complex: bool) -> np.ndarray:
    """Orthonormal matrices whose real combinations are the Hermitian, or else the real symmetric, ones."""
    basis = []
    for i, j in combinations_with_replacement(range(size), 2):
        for phase in (1, 1j) if is_complex and i != j else (1,):
            matrix = phase * np.outer(np.eye(size)[i], np.eye(size)[j])
            matrix = matrix + adjoint(matrix)
            basis.append(matrix / np.linalg.norm(matrix))
    return np.array(basis)
