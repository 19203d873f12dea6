"""Nonlinear least squares over a bath's energies and couplings.

The weights are squares of couplings, so every iterate is causal. Each column of the Jacobian is
a kernel column times an n x n matrix; the normal equations are built from these two factors.
"""

from dataclasses import dataclass

import numpy as np

from .._hybridization.bath import Bath, pole_sum
from .._validation.arrays import adjoint
from .projection import Signs
from .samples import Samples


@dataclass(frozen=True)
class _Model:
    """Parameters are arsinh(e β/π), Re V and, if complex, Im V, as rows of K each."""

    samples: Samples
    signs: Signs
    is_complex: bool
    reach: float

    def pack(self, bath: Bath) -> np.ndarray:
        v = bath.couplings
        u = np.arcsinh(bath.energies * self.samples.beta / np.pi)
        return np.vstack([u, v.real, v.imag] if self.is_complex else [u, v]).ravel()

    def unpack(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size, lowest = self.samples.values.shape[1], np.pi / self.samples.beta
        table = parameters.reshape(1 + size * (1 + self.is_complex), -1)
        top = np.arcsinh(self.reach / lowest)
        v = table[1 : size + 1] + 1j * table[size + 1 :] if self.is_complex else table[1:]
        return lowest * np.sinh(np.clip(table[0], -top, top)), v

    def kernels(self, energies: np.ndarray, derivative: bool = False) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pairs of a mask of matrix elements and their kernel, mirror images included."""
        rows = self.samples.rows(energies, derivative)
        if self.signs is None:
            return [(np.array(True), rows)]
        image = self.samples.rows(-energies, derivative) * (-1 if derivative else 1)
        parity = np.outer(self.signs, self.signs)
        return [(parity == s, rows + s * image) for s in (1, -1) if s in parity]

    def residual(self, parameters: np.ndarray) -> np.ndarray:
        energies, v = self.unpack(parameters)
        total = -self.samples.target
        for mask, rows in self.kernels(energies):
            total = total + mask * pole_sum(rows, v)
        return total.reshape(len(total), -1)

    def jacobian(self, parameters: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Factors (rows, P) and (P, n²), one pair per mask."""
        energies, v = self.unpack(parameters)
        stretch = np.hypot(energies, np.pi / self.samples.beta)
        one_sided = np.einsum("ai,jk->akij", np.eye(len(v)), v.conj()).reshape(-1, len(v), len(v))
        matrices = [np.einsum("k,ik,jk->kij", stretch, v, v.conj()), one_sided + adjoint(one_sided)]
        if self.is_complex:
            matrices.append(1j * (one_sided - adjoint(one_sided)))
        stacked = np.concatenate(matrices)
        repeats = len(parameters) // len(energies) - 1
        return [
            (np.hstack([slopes, *[rows] * repeats]), (mask * stacked).reshape(len(parameters), -1))
            for (mask, rows), (_, slopes) in zip(
                self.kernels(energies), self.kernels(energies, True), strict=True
            )
        ]


def _gradient(jacobian: list[tuple[np.ndarray, np.ndarray]], residual: np.ndarray) -> np.ndarray:
    return np.sum(
        [((rows.T @ residual) * matrices.conj()).real.sum(axis=1) for rows, matrices in jacobian], axis=0
    )


def polish(bath: Bath, signs: Signs, samples: Samples, reach: float, iterations: int = 40) -> Bath:
    """Levenberg-Marquardt with geodesic acceleration, keeping every energy within ±`reach`.

    With `signs`, `bath` is one half of a symmetric bath. Its zero modes have no gradient and stay.
    """
    from scipy.linalg import cho_factor, cho_solve

    if not len(bath.energies):
        return bath
    model = _Model(samples, signs, np.iscomplexobj(bath.couplings), reach)
    x = model.pack(bath)
    residual = model.residual(x)
    cost, damping, slow = np.linalg.norm(residual), 1e-6, 0
    for _ in range(iterations):
        jacobian = model.jacobian(x)
        normal = np.sum([(rows.T @ rows) * (m @ adjoint(m)).real for rows, m in jacobian], axis=0)
        gradient = _gradient(jacobian, residual)
        scale = np.sqrt(np.diag(normal))
        scale[scale == 0] = 1
        # A mode of little weight must not leap across the spectrum just because that is cheap.
        modes = len(bath.energies)
        scale[:modes] = np.maximum(scale[:modes], 10 * cost)
        scaled = normal / np.outer(scale, scale)
        while damping < 1e4:
            try:
                factor = cho_factor(scaled + damping * np.eye(len(x)), check_finite=False)
            except np.linalg.LinAlgError:
                damping *= 10
                continue
            step = -cho_solve(factor, gradient / scale, check_finite=False) / scale
            probe = _gradient(jacobian, model.residual(x + 0.1 * step) - residual)
            bend = (probe - 0.1 * normal @ step) / 0.1**2
            trial = x + step - cho_solve(factor, bend / scale, check_finite=False) / scale
            with np.errstate(all="ignore"):
                trial_residual = model.residual(trial)
                trial_cost = np.linalg.norm(trial_residual)
            if trial_cost < cost:
                break
            damping *= 8
        else:
            break
        slow = slow + 1 if trial_cost > 0.997 * cost else 0
        x, residual, cost, damping = trial, trial_residual, trial_cost, max(damping / 10, 1e-16)
        if slow == 4:
            break
    return Bath(*model.unpack(x))


def completed(bath: Bath, samples: Samples, reach: float) -> Bath:
    """Polishes, and inserts the mode that lowers the cost most for as long as one lowers it much."""
    lowest = np.pi / samples.beta
    top = np.arcsinh(reach / lowest)
    grid = lowest * np.sinh(np.linspace(-top, top, int(20 * top) + 3))
    rows = samples.rows(grid)
    lengths = np.linalg.norm(rows, axis=0) + 1e-300
    bath = polish(bath, None, samples, reach, iterations=100)
    for _ in range(10 * len(bath.couplings)):
        residual = samples.target - pole_sum(samples.rows(bath.energies), bath.couplings)
        slopes = np.tensordot(rows / lengths, residual, (0, 0))
        gains, directions = np.linalg.eigh(slopes if slopes.imag.any() else slopes.real)
        k = gains[:, -1].argmax()
        column = directions[k, :, -1] * np.sqrt(max(gains[k, -1], 0) / lengths[k])
        grown = Bath(np.append(bath.energies, grid[k]), np.column_stack([bath.couplings, column]))
        grown = polish(grown, None, samples, reach)
        if samples.cost(grown) >= 0.95 * samples.cost(bath):
            break
        bath = grown
    return bath
