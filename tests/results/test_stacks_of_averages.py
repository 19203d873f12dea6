"""Many vectors of averages at once, and orbital by orbital, give what one whole block at a time does."""

import numpy as np
import pytest

import lognmps_solver as ls
from lognmps_solver._measure import dyson as dyson_module
from lognmps_solver._measure.best_sigma import with_ratio_sigma
from lognmps_solver._measure.prepared import prepare
from lognmps_solver._methods.exact.diagonaliser import Diagonaliser
from lognmps_solver._model.anderson import AndersonModel
from lognmps_solver._options import Options


def stack(u, hoppings):
    """Exact averages of three orbitals, and their changes with the levels."""
    hopping, bath = np.diag(hoppings, 1), ls.Bath([0.1, -0.3, 0.2], 0.4 * np.eye(3))
    h_int = u * ls.n("b", 0) * ls.n("b", 1) + ls.n("b", 1) * ls.n("b", 2)
    levels = [np.diag([-0.5, -0.8, 0.1]) * (1 + k / 20) + hopping + hopping.conj().T for k in range(4)]
    problems = [ls.ImpurityProblem(8.0, {"b": each}, h_int, {"b": bath}) for each in levels]
    prepared = prepare(problems[0], Options())
    runs = (Diagonaliser(AndersonModel(each, each.delta), prepared.quantities) for each in problems)
    return prepared.dyson, np.array([each.run(lambda: None).vector for each in runs])


@pytest.mark.parametrize("hoppings", [(0, 0), (0, 0.2j), (0.1, 0.2j)])
@pytest.mark.parametrize("u", [2.0, 25.0])
def test_the_spread_of_g(u, hoppings, monkeypatch):
    dyson, (mean, *others) = stack(u, hoppings)
    g = dyson.g_on_grid(mean, "b")
    monkeypatch.setattr(dyson_module, "_BATCH", 2 * g.size)
    right = np.linalg.norm([dyson.g_on_grid(each, "b") - g for each in others], axis=0)
    assert right.max() > 1e-3 and dyson.g_spread(mean, others - mean, "b") == pytest.approx(right, abs=1e-11)


@pytest.mark.parametrize("hoppings", [(0, 0), (0, 0.2j), (0.1, 0.2j)])
def test_the_ratio_of_exact_averages_is_their_self_energy(hoppings):
    dyson, vectors = stack(2.0, hoppings)
    iw = dyson.dlr.frequencies[:20]
    for vector, found in zip(vectors, with_ratio_sigma(dyson, vectors), strict=True):
        assert dyson.sigma(found, "b", iw) == pytest.approx(dyson.sigma(vector, "b", iw), abs=1e-6)
