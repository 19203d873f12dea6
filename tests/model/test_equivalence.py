"""Symmetries are found where they hold, and nowhere else."""

import numpy as np
import pytest
from problems import DOCC, t2g_with_spin_orbit

import lognmps_solver as ls
from lognmps_solver._model.anderson import AndersonModel, Arrangement
from lognmps_solver._model.equivalence import equivalent_modes, symmetries

BATH = ls.Bath([-0.7, 0.4], [0.5, 0.6])
UP, DN = ("up", 0), ("dn", 0)


def hubbard(**changes):
    parts = {"h_loc0": {"up": -1, "dn": -1}, "h_int": 2 * DOCC, "delta": {"up": BATH, "dn": BATH}}
    return ls.ImpurityProblem(10.0, **parts | changes)


def test_every_part_of_the_problem_can_break_a_symmetry_however_slightly():
    assert equivalent_modes(hubbard()) == [[UP, DN]]
    for problem in (
        hubbard(delta={"up": BATH}),
        hubbard(h_loc0={"up": -1, "dn": -1 + 1e-10}),
        hubbard(h_int=2 * DOCC + 1e-10 * ls.n("up", 0)),
        hubbard(delta={"up": BATH, "dn": ls.Bath([-0.7, 0.4], [0.5, 0.6 + 1e-10])}),
    ):
        assert equivalent_modes(problem) == [[UP], [DN]]


@pytest.mark.parametrize(
    ("levels", "classes"),
    [
        ([0, 0, 0, 0], [["up_0", "dn_0", "up_1", "dn_1"]]),
        ([0, 0, 1, 1], [["up_0", "dn_0"], ["up_1", "dn_1"]]),
        ([0, 0, 1, 2], [["up_0"], ["dn_0"], ["up_1"], ["dn_1"]]),
    ],
)
def test_equivalence_by_joint_exchange(levels, classes):
    h_loc0 = dict(zip(["up_0", "dn_0", "up_1", "dn_1"], levels, strict=True))
    problem = ls.ImpurityProblem(10.0, h_loc0, ls.h_int_kanamori(2, 3, 0.5, off_diag=False))
    assert [[block for block, _ in modes] for modes in equivalent_modes(problem)] == classes


def test_orbitals_within_a_block():
    levels = np.diag([0.1, 0.0, 0.0])
    problem = ls.ImpurityProblem(10.0, {"up": levels, "dn": levels}, ls.h_int_kanamori(3, 3, 0.5))
    assert equivalent_modes(problem) == [[UP, DN], [("up", 1), ("up", 2), ("dn", 1), ("dn", 2)]]


@pytest.mark.parametrize(("levels", "classes"), [((0, 0), 1), ((0, 0.1), 2)])
@pytest.mark.parametrize("hopping", [0.3, 0.3j, 0.3 + 0.1j])
def test_the_phase_of_one_hopping_hides_no_symmetry(hopping, levels, classes):
    h_loc0 = np.diag(levels) + np.array([[0, hopping], [np.conj(hopping), 0]])
    problem = ls.ImpurityProblem(10.0, {"a": h_loc0}, ls.n("a", 0) * ls.n("a", 1))
    assert len(equivalent_modes(problem)) == classes


@pytest.mark.parametrize(("field", "sizes"), [(0.0, [2, 4]), (1e-9, [1, 1, 2, 2])])
def test_kramers_partners_are_equivalent_without_a_field(field, sizes):
    assert sorted(map(len, equivalent_modes(t2g_with_spin_orbit(field)))) == sizes


@pytest.mark.parametrize("field", [0.0, 0.2])
def test_an_exact_green_function_has_every_symmetry_that_is_found(field):
    problem = t2g_with_spin_orbit(field, bath=None)
    energies, vectors = np.linalg.eigh(problem.h_loc0["ud"])
    g = (vectors * np.exp(-energies)) @ vectors.conj().T
    found = symmetries(problem)
    flat = g.ravel().view(float)
    assert np.abs(flat @ found.projector - flat).max() < 1e-12 * np.abs(g).max()
    assert round(np.trace(found.projector)) <= 10  # J_z leaves blocks of 1, 1, 2 and 2 orbitals
    for first, *others in found.classes:
        for element in others:
            assert found.relations[element](g[first[1:]]) == pytest.approx(g[element[1:]], abs=1e-11)


def test_spin_orbit_coupling_has_a_real_basis_that_conserves_j_z():
    problem = t2g_with_spin_orbit()
    given, best = (
        AndersonModel(problem, problem.delta, Arrangement(basis=basis))
        for basis in ("given", "real symmetric")
    )
    assert (given.dtype, best.dtype) == (complex, float)
    assert (len(set(given.charges)), len(set(best.charges))) == (2, 4)


@pytest.mark.parametrize("method", ["purification", "metts"])
def test_time_reversal_is_kept_however_rough_the_answer(method):
    with pytest.warns(ls.ConvergenceWarning):
        result = ls.solve(t2g_with_spin_orbit(), method=method, max_bond=12, n_samples=2, seed=0, verbosity=0)
    flip = np.kron([[0, 1], [-1, 0]], np.eye(3))
    for matrices in (result.density["ud"], result.g_iw(1j * np.pi / 4 * np.array([1, 3, 41]))["ud"]):
        assert np.abs(matrices - flip @ matrices.swapaxes(-1, -2) @ flip.T).max() < 1e-12
