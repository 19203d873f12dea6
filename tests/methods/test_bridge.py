"""G from walks that have drawn no configuration of another charge, against exact diagonalisation."""

from itertools import product

import numpy as np
import pytest
from exact import Exact
from problems import matsubara, one_band, relative_error

import lognmps_solver as ls
from lognmps_solver._evolution.trajectory import Stepping
from lognmps_solver._measure.prepared import prepare
from lognmps_solver._measure.setting import Setting
from lognmps_solver._methods.metts import multilevel
from lognmps_solver._methods.metts.ancillas import few_ancillas
from lognmps_solver._methods.metts.channels import Partition
from lognmps_solver._methods.metts.sampler import Sampler
from lognmps_solver._methods.metts.walks import Channel, Correction, Ensemble, Series, Walk
from lognmps_solver._model.anderson import AndersonModel, Arrangement
from lognmps_solver._options import Options

TURN = np.array([[0.8, -0.6], [0.6, 0.8]])
BATH = ls.Bath([-0.45, 0.7], [0.27, 0.18])
NEARLY_FULL = one_band(60.0, 0.9, -0.85, delta=BATH)
SCREENED = one_band(60.0, 1.1, -0.5, delta=ls.Bath([-0.3, 0.7], [0.2, 0.15]))
TURNED = ls.ImpurityProblem(
    60.0,
    {"a": TURN @ np.diag([-0.86, -0.84]) @ TURN.T},
    0.9 * ls.n("a", 0) * ls.n("a", 1),
    {"a": ls.Bath([-0.45, 0.7, -0.44, 0.7], TURN @ np.kron(np.eye(2), BATH.couplings))},
)
"""The first in a field, with both spins in one block and along another axis."""


def common_samples(problem, basis):
    """One walk that holds each configuration as often as 32 samples would on average, rounded down."""
    prepared = prepare(problem, Options())
    setting = Setting(ls.BathFit(problem.delta), Arrangement(basis=basis), Stepping(1e-12, 0.5, 64))
    model = AndersonModel(problem, *setting[:2])
    ancillas = sorted(map(model.modes.index, few_ancillas(model)))
    sampler = Sampler(model, prepared.quantities, ancillas)
    outcomes = ([0] if site in ancillas else [0, 1] for site in range(len(model.modes)))
    configurations = list(map(list, product(*outcomes)))
    logs = np.array([sampler.weigh(each, setting.stepping).log_weight for each in configurations])
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    walk, series = Walk(), Series()
    for configuration, count in zip(configurations, (32 * weights).astype(int), strict=True):
        for run in [sampler.measure(configuration, setting.stepping, 0)] * count if count else ():
            walk.visited.append(configuration)
            series.tally.add(run.vector, np.array([(-1.0) ** len(walk.visited)]))
    channel = Channel(
        list(range(len(model.orbitals))), [series], corrections=[Correction(128, [(run, run)] * 3)]
    )
    ensemble = Ensemble(0, setting, 0, ancillas, {}, {}, 0, True, [channel], neighbours=[], walks=[walk])
    return prepared, ensemble, Partition(prepared.quantities, ensemble.groups)


@pytest.mark.parametrize(
    ("problem", "basis"), [(NEARLY_FULL, "given"), (SCREENED, "given"), (TURNED, "hybridization")]
)
def test_the_mismatch_of_the_halves_tells_what_rare_configurations_add(problem, basis, monkeypatch):
    samples, iw = common_samples(problem, basis), matsubara(problem.beta)
    dyson, exact = samples[0].dyson, Exact(problem).g_iw(iw)

    def true_and_estimated():
        estimate, delta = multilevel.Combined(*samples).estimate, dyson.delta.exact(iw)
        g = {block: dyson.g(estimate.mean, block, iw, delta[block]) for block in delta}
        return relative_error(g, exact), estimate.by_source["sampling"]

    error, bar = true_and_estimated()
    monkeypatch.setattr(multilevel, "unbalanced", lambda *_: 0.0)
    plain, _ = true_and_estimated()
    assert 5 * error < plain and error < bar < 2 * plain
