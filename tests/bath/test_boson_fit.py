"""What a retarded interaction becomes: its poles, its symmetries, its bosons, or a refusal."""

import numpy as np
import pytest
from problems import DOCC

import lognmps_solver as ls
from lognmps_solver._measure.prepared import prepare
from lognmps_solver._model.equivalence import equivalent_modes, symmetries
from lognmps_solver._options import Options

BETA, UP, DN = 20.0, ls.n("up", 0), ls.n("dn", 0)
TAU, IW = np.linspace(0, BETA, 2001), 2j * np.pi / BETA * np.arange(-200, 201)


def in_frequency(z, w=2.0, g=1.2):
    return 2 * g**2 * w / (z**2 - w**2)


def in_time(tau, w=2.0, g=1.2):
    return -(g**2) * np.cosh(w * (BETA / 2 - tau)) / np.sinh(BETA * w / 2)


def one_band(values, operators=UP + DN):
    bath = ls.Bath([0.1], [0.4])
    retarded = ls.RetardedInteraction(operators, values)
    return ls.ImpurityProblem(
        BETA, {"up": -1, "dn": -1}, 4 * DOCC, {"up": bath, "dn": bath}, retarded=retarded
    )


def oscillators(problem, tolerance):
    return prepare(problem, Options(tolerance=tolerance)).problem._oscillators


@pytest.mark.parametrize(
    "values, accuracy",
    [
        (in_frequency, 1e-9),
        (ls.MatsubaraData(IW, in_frequency(IW)), 1e-9),
        (ls.TauData(TAU, in_time(TAU)), 1e-9),
        (ls.TauData(TAU[:1001], in_time(TAU[:1001])), 1e-9),
        (ls.TauData(TAU, in_time(TAU).round(6)), 1e-5),
        (ls.TauData(TAU, in_time(TAU) + 1e-4 * np.random.default_rng(0).normal(size=len(TAU))), 1e-3),
    ],
)
def test_one_boson_is_recovered(values, accuracy):
    found = oscillators(one_band(values), 3e-3)
    ((frequency, coupling, *_),) = found.members
    assert frequency == pytest.approx(2.0, rel=accuracy) and found.errors["boson_fit"] < accuracy
    assert [abs(value) for _, value in coupling] == pytest.approx([1.2, 1.2], rel=accuracy)


def test_a_tighter_tolerance_takes_more_bosons_and_each_keeps_the_screened_interaction():
    def plasmons(z):
        return sum(in_frequency(z, w, np.sqrt(w / 25)) for w in np.linspace(4, 30, 100))

    fits = [oscillators(one_band(plasmons), tolerance) for tolerance in (1e-2, 1e-3)]
    assert [len(each.members) for each in fits] == [2, 3]
    for fit in fits:
        screening = fit.static - sum(each.coupling**2 / each.frequency for each in fit.members)
        assert dict(screening)[next(iter(DOCC))[0]] == pytest.approx(-8.0, rel=1e-9)


def test_channels_that_mix_are_fitted_together():
    first, second = np.array([[1, 0.5], [0.5, 0.25]]), np.array([[0.1, -0.2], [-0.2, 1]])
    problem = one_band(lambda z: in_frequency(z) * first + in_frequency(z, 0.7, 0.3) * second, [UP, DN])
    assert [each.frequency for each in oscillators(problem, 1e-5).members] == pytest.approx([0.7, 0.7, 2.0])
    assert len(equivalent_modes(problem)) == 2


def test_equivalent_orbitals_stay_so_and_rotations_are_lost():
    numbers = [ls.n("up", a) + ls.n("dn", a) for a in range(3)]

    def kanamori(matrix):
        retarded = ls.RetardedInteraction(numbers, lambda z: in_frequency(z) * matrix)
        levels = {"up": -np.eye(3), "dn": -np.eye(3)}
        return ls.ImpurityProblem(BETA, levels, ls.h_int_kanamori(3, 9.0, 0.5), retarded=retarded)

    total, each, uneven = map(kanamori, (np.ones((3, 3)), 1 + np.eye(3), 1 + np.diag([1.0, 1.0, 2.0])))
    assert [len(equivalent_modes(problem)) for problem in (total, each, uneven)] == [1, 1, 2]
    assert [len(symmetries(problem).generators) for problem in (total, each)] == [5, 2]


@pytest.mark.parametrize(
    "values, cause",
    [
        (lambda z: -in_frequency(z), "wrong sign"),
        (lambda z: 4 + in_frequency(z), "does not decay"),
        (ls.MatsubaraData(IW, in_frequency(IW) - 0.3), "does not decay"),
        (lambda z: in_frequency(z) - in_frequency(z, 0.5, 0.5), "part of its spectrum has the wrong sign"),
        (lambda z: in_frequency(z) * (1 + 0.1j), "imaginary"),
        (ls.MatsubaraData(IW + 1j * np.pi / BETA, in_frequency(IW)), "not bosonic"),
        (ls.MatsubaraData(IW[201:], in_frequency(IW[201:])), "frequency zero"),
        (ls.TauData(TAU, -np.exp(-TAU)), "mirror image"),
        (ls.TauData(2 * TAU, in_time(TAU)), "beta is 20"),
        (ls.TauData(TAU[::100], in_time(TAU[::100])), "more times"),
        (ls.TauData(TAU, in_time(TAU)[:, None, None] * np.eye(2)), "2 x 2, but there are 1"),
        (np.ones(3), "must be a function"),
    ],
)
def test_what_no_bosons_can_give_is_refused(values, cause):
    with pytest.raises(ls.InputError, match=cause):
        one_band(values)


@pytest.mark.parametrize(
    "bosons, cause",
    [
        (lambda: [ls.Boson(0.0, UP)], "positive"),
        (lambda: [ls.Boson(1.0, "n")], "expected an operator"),
        (lambda: [ls.Boson(1.0, ls.c("up", 0) + ls.c_dag("up", 0))], "parity"),
        (
            lambda: [ls.Boson(1.0, UP), ls.Boson(1.0, ls.c_dag("up", 0) * ls.c("dn", 0))],
            r"bosons\[1\] is not Hermitian",
        ),
        (lambda: [ls.Boson(1.0, ls.n("down", 0))], "unknown block"),
        (lambda: [(1.0, UP)], "list of Boson"),
    ],
)
def test_bad_bosons_are_refused(bosons, cause):
    with pytest.raises(ls.InputError, match=cause):
        ls.ImpurityProblem(BETA, {"up": -1, "dn": -1}, DOCC, bosons=bosons())


def test_a_slightly_wrong_sign_counts_as_an_error():
    problem = one_band(
        lambda z: in_frequency(z) * (np.ones((2, 2)) - 0.01 * np.array([[1, -1], [-1, 1]])), [UP, DN]
    )
    with pytest.warns(ls.ConvergenceWarning, match="partly of the wrong sign"):
        result = ls.solve(problem, verbosity=0)
    assert 1e-3 < result.errors["boson_fit"] < 0.2
