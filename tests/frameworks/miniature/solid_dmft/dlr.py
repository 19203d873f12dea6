"""In place of TRIQS's DLR functions, which dcorelib lacks: ones with a single pole."""

from types import SimpleNamespace

import numpy as np
from screened_models import BETA, FREQUENCY
from triqs_support import gf


def coefficients(direct):
    """A tensor with these U_ijij, and exchange terms that must not be read."""
    i, j = np.indices(np.shape(direct))
    tensor = np.full((len(direct),) * 4, 0.01)
    tensor[i, j, i, j] = direct
    return tensor


def make_gf_imtime(coefficient, n_tau):
    phase = FREQUENCY * BETA / 2
    return SimpleNamespace(data=-coefficient * np.cosh(np.linspace(-phase, phase, n_tau)) / np.sinh(phase))


gf.make_gf_imtime = make_gf_imtime
