"""A problem's Δ at any Matsubara frequency, whichever form it was given in."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._validation.arrays import adjoint
from .bath import Bath
from .forms import Delta, DeltaFunction, MatsubaraData
from .frequencies import matsubara, matsubara_index


@dataclass(frozen=True)
class Hybridization:
    """The cleaned input of each block, and the tight fit that continues it to where it has no data."""

    beta: float
    given: Mapping[str, Delta]
    tight: Mapping[str, Bath]

    def smooth(self, iw: ArrayLike) -> dict[str, np.ndarray]:
        """Δ(iω) from the caller's function or Bath, and for data from the tight fit."""
        z = np.asarray(iw, dtype=complex).ravel()
        return {
            name: (d if isinstance(d, DeltaFunction | Bath) else self.tight[name])(z)
            for name, d in self.given.items()
        }

    def exact(self, iw: ArrayLike) -> dict[str, np.ndarray]:
        """As `smooth`, but with the caller's own values at the frequencies that have one."""
        index = matsubara_index(self.beta, iw)
        result = self.smooth(1j * matsubara(self.beta, index))
        wanted = np.where(index < 0, -1 - index, index)
        for name, data in self.given.items():
            if isinstance(data, MatsubaraData):
                known = matsubara_index(self.beta, data.iw)
                row = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
                values = np.where((index < 0)[:, None, None], adjoint(data.values[row]), data.values[row])
                result[name] = np.where((known[row] == wanted)[:, None, None], values, result[name])
        return result
