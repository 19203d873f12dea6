"""Lanczos subspaces of a projected Hamiltonian, grown until a residual is small."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .._errors import NumericalError
from .._tensors._kernel import ritz_pairs
from .._tensors.tensor import Array
from .sweep import Stopped

MAX_ITERATIONS = 2000
_ABSENT = 1e-100
_LAPACK_SIZE = 100
"""From this many Lanczos vectors on, LAPACK diagonalises their matrix faster than the kernel does."""
LOOSE_TOLERANCE = 1e-4
"""From this tolerance on, H may be applied in single precision: a thousand times its rounding error."""
_SINGLE_FLOPS = 2e5
"""With fewer flops per application the blocks do not fill the vectors, and nothing is gained."""
_SINGLE_SHARE = 0.01
"""Of the tolerance, for rounding errors. They are measured against the width of the spectrum."""


class Stalled(Stopped, NumericalError):
    """The iterations grow as the root of the time step times the width of the spectrum, and ran out."""


class Ritz(NamedTuple):
    """The eigensystem of H within a Lanczos subspace."""

    values: Array
    vectors: Array
    """[Lanczos vector, Ritz value]."""
    coupling: float
    """How strongly H couples the last Lanczos vector to the rest of the space."""
    energy: float
    """<H> in the starting vector."""


class Krylov:
    """Runs one Lanczos iteration after another, each as long as the last one needed to be.

    With `single_precision`, H is applied in single precision wherever the tolerance is loose enough.
    """

    def __init__(self, single_precision: bool = False) -> None:
        self._single_precision = single_precision
        self._buffer = np.empty(0)
        self._vectors = self._floats = np.empty((0, 0))
        self._alpha, self._beta = np.empty(MAX_ITERATIONS), np.empty(MAX_ITERATIONS)
        self.reset()

    def reset(self) -> None:
        """Forgets the earlier iterations, and starts to count anew."""
        self._expected, self._width = 6, 0.0
        self.flops, self.solves = 0.0, 0

    def run(
        self, hamiltonian: Any, start: Array, residual: Callable[[Ritz], float], tolerance: float
    ) -> tuple[Ritz, float]:
        """The first subspace found in which `residual` is within the tolerance, and the norm of `start`."""
        norm = math.sqrt(np.vdot(start, start).real)
        if not 0 < norm < math.inf:
            raise NumericalError(f"the state has norm {norm} in the truncated basis")
        size, wanted = 0, self._expected
        single = bool(
            self._single_precision
            and tolerance >= LOOSE_TOLERANCE
            and hamiltonian.flops >= _SINGLE_FLOPS
            and hamiltonian.single_rounding() <= _SINGLE_SHARE * tolerance * self._width
        )
        while True:
            self._reserve(wanted + 1, start, keep=size + 1 if size else 0)
            if size == 0:
                np.multiply(start, 1 / norm, out=self._vectors[0])
            size = hamiltonian.lanczos(self._vectors, self._alpha, self._beta, size, wanted, single)
            ritz = self._diagonalise(size)
            error = residual(ritz)
            # Assume that the error falls geometrically from one.
            needed = size * math.log(tolerance) / math.log(min(max(error, 1e-30), 0.5))
            if error <= tolerance:
                self._expected = min(max(math.ceil((size + needed) / 2), 2), size)
                self._width = float(ritz.values[-1] - ritz.values[0])
                self.flops, self.solves = self.flops + size * hamiltonian.flops, self.solves + 1
                return ritz, norm
            if size == MAX_ITERATIONS:
                raise Stalled(
                    f"a local solve stalled at a residual of {error:.1e}: the time step is "
                    "too long for the highest energy of the Hamiltonian"
                )
            wanted = min(max(math.ceil(needed), size + 2), 2 * size, MAX_ITERATIONS)

    def combine(self, coefficients: Array) -> Array:
        """The vectors with these rows of real coefficients in the last Lanczos basis."""
        return np.dot(coefficients, self._floats[: coefficients.shape[1]]).view(self._vectors.dtype)

    def _reserve(self, rows: int, like: Array, keep: int) -> None:
        floats = like.nbytes // 8
        if self._buffer.size < rows * floats:
            grown = np.empty(2 * rows * floats)
            grown[: keep * floats] = self._buffer[: keep * floats]
            self._buffer = grown
        self._floats = np.ndarray((rows, floats), float, self._buffer)
        self._vectors = self._floats.view(like.dtype)

    def _diagonalise(self, size: int) -> Ritz:
        alpha, beta = self._alpha, self._beta
        pairs = ritz_pairs(alpha, beta, size) if size < _LAPACK_SIZE else None
        values, vectors = pairs or _eigh_tridiagonal(alpha[:size], beta[: size - 1])
        if abs(vectors[0, 0]) < _ABSENT:
            # Rounding has led to lower states than the start holds. Measured from them, it would vanish.
            lowest = np.argmax(np.abs(vectors[0]) >= _ABSENT)
            values, vectors = values[lowest:], vectors[:, lowest:]
        return Ritz(values, vectors, float(beta[size - 1]), float(alpha[0]))


def _eigh_tridiagonal(alpha: Array, beta: Array) -> tuple[Array, Array]:
    try:
        return eigh_tridiagonal(alpha, beta)
    except np.linalg.LinAlgError:
        pass
    try:
        return np.linalg.eigh(np.diag(alpha) + np.diag(beta, -1))
    except np.linalg.LinAlgError as error:
        raise NumericalError("LAPACK could not diagonalise a Lanczos matrix with any driver") from error
