"""The law of convergence on exact power laws, and the counting of work."""

import numpy as np
import pytest
from problems import small_anderson

from lognmps_solver._accuracy.convergence import FASTEST, SLOWEST, Convergence, fitted_power, remainder
from lognmps_solver._accuracy.costs import grown, work
from lognmps_solver._evolution.effort import Effort
from lognmps_solver._evolution.trajectory import Stepping, trajectory
from lognmps_solver._model.anderson import AndersonModel


@pytest.mark.parametrize("power", [1.0, 2.2, 5.0])
def test_a_power_law_is_recovered(power):
    def error(bond):
        return 7 * bond**-power

    law = Convergence(128, error(128), fitted_power([(128 / b, error(128) / error(b)) for b in (91, 45)]))
    assert law.at(500) == pytest.approx(error(500)) and law.bond_for(error(300)) == pytest.approx(300)
    assert remainder(law.power, 2) * (error(64) - error(128)) == pytest.approx(error(128))


def test_no_sign_makes_the_error_stand_still_or_vanish():
    assert (fitted_power([(2, 1.3)]), fitted_power([(2, 0.0)])) == (SLOWEST, FASTEST)


def test_counted_work_repeats_and_foretells_that_of_a_larger_bond():
    problem = small_anderson(30.0)
    model = AndersonModel(problem, problem.delta)
    lattice = model.lattice(model.modes)

    def effort(bond):
        stepping, start = Stepping(1e-15, 1.0, bond, ratio=4.0), lattice.product({})
        steps = list(trajectory(lattice.two_sided(model.hamiltonian), start, np.array([30.0]), stepping))
        total = sum((step.effort for step in steps), Effort())
        assert total.visits >= len(steps) * 2 * (len(model.modes) - 1)
        return total

    small, large = effort(32), effort(64)
    assert effort(32) == small and work(large) > work(small)
    assert 0.5 < grown(small, 2).flops / large.flops < 2
