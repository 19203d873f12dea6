"""Symmetries are found where they hold, and nowhere else."""

import numpy as np
import pytest
from problems import DOCC

import lognmps_solver as ls
from lognmps_solver._model.equivalence import equivalent_elements, equivalent_modes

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


@pytest.mark.parametrize(("hopping", "classes"), [(0.3, 2), (0.3j, 4)])
def test_off_diagonal_elements_are_equivalent_only_if_the_hopping_is(hopping, classes):
    h_int = ls.n("a", 0) * ls.n("a", 1)
    problem = ls.ImpurityProblem(10.0, {"a": [[0, hopping], [np.conj(hopping), 0]]}, h_int)
    assert len(equivalent_elements(problem)) == classes
