"""Tr[ρ(β-τ) A ρ(τ)] is the same for all τ, so how it changes in a purification is a sign of truncation."""

import numpy as np
import pytest
from exact import Exact
from problems import DOCC, one_band

import lognmps_solver as ls
from lognmps_solver._evolution.sweep import SweepHooks
from lognmps_solver._evolution.trajectory import Stepping
from lognmps_solver._measure.prepared import prepare
from lognmps_solver._measure.readings import changes_by, readings
from lognmps_solver._methods.purification.partial_run import PartialRun
from lognmps_solver._methods.purification.purifier import Purifier
from lognmps_solver._model.anderson import AndersonModel
from lognmps_solver._options import Options

PROBLEM = one_band(40.0, 2.1, -0.7, 0.02, ls.Bath([-0.8, -0.2, 0.05, 0.6], [0.3, 0.25, 0.15, 0.3]))


def error_and_shift(bond):
    """Of the densities and the double occupancy."""
    prepared, exact = prepare(PROBLEM, Options(observables={"d": DOCC})), Exact(PROBLEM)
    purifier = Purifier(AndersonModel(PROBLEM, PROBLEM.delta), prepared.quantities)
    averages = purifier.run(Stepping(1e-20, 0.5, bond), SweepHooks(), PartialRun(), lambda: None)
    found = readings(prepared.dyson, averages.vector)
    shifts = changes_by(prepared.dyson, averages.vector, [averages.off_centre])
    right = np.append(list(exact.density.values()), exact.expectation(DOCC))
    error = np.append(found["density"], found["observables"]) - right
    return np.abs(error).max(), np.append(shifts["density"], shifts["observables"]).max()


def test_without_truncation_no_average_shifts():
    assert max(error_and_shift(1024)) < 1e-7


@pytest.mark.parametrize("bond", [16, 32, 64])
def test_the_shift_has_the_size_of_the_error(bond):
    error, shift = error_and_shift(bond)
    assert 1e-7 < error / 10 < shift < 10 * error
