"""Shells, the Slater interaction and spin-orbit coupling in problem files."""

import numpy as np
import pytest

import lognmps_solver as ls
from lognmps_solver._files.problem_file import read_problem

SHARED = ("ud", "ud")
APART = "h_loc0 = {up = [0, 0, 0, 0, 0], dn = [0, 0, 0, 0, 0]}\n"
SIX = "h_loc0.ud = [1, 2, 3, 1, 2, 3]\n"
SLATER = "interaction = {type = 'slater', U = 4, J = 0.5}\n"
KANAMORI = "interaction = {type = 'kanamori', U = 4, J = 0.5}\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **changes):
        (tmp_path / "p.toml").write_text("beta = 10\n" + text)
        return read_problem(tmp_path / "p.toml", changes).problem

    return read


def test_slater_from_either_set_of_numbers(read):
    text = APART + SLATER + "shell = {type = 'd', basis = 'Wannier90'}"
    assert read(text).h_int == ls.h_int_slater("d", 4, 0.5, basis="wannier90")
    changed = read(text, U=None, J=None, F0=3, F2=7, F4=4)
    assert changed.h_int == ls.h_int_slater("d", radial_integrals=[3, 7, 4], basis="wannier90")


def test_slater_on_single_orbitals_with_further_terms(read):
    levels = "".join(f"h_loc0.{spin}_{k} = 0\n" for spin in ("up", "down") for k in range(3))
    problem = read(levels + "shell.type = 'p'\ninteraction = {type='slater', F0=3, F2=5, terms='n(up_0,0)'}")
    slater = ls.h_int_slater("p", radial_integrals=[3, 5], spins=("up", "down"), off_diag=False)
    assert problem.h_int == slater + ls.n("up_0", 0)


@pytest.mark.parametrize(
    "changes, strength", [({}, 0.2), ({"spin_orbit": -1}, -1), ({"spin_orbit": None}, 0)]
)
def test_spin_orbit_coupling_joins_the_levels(read, changes, strength):
    text = SIX + KANAMORI + "mu = 1\nshell = {type = 't2g', basis = 'wannier90', spin_orbit = 0.2}"
    problem, coupling = read(text, **changes), ls.spin_orbit_matrix("t2g", strength, basis="wannier90")
    np.testing.assert_allclose(problem.h_loc0["ud"], np.diag([0, 1, 2] * 2) + coupling)
    assert problem.h_int == ls.h_int_kanamori(3, 4, 0.5, spins=SHARED)


def test_a_shared_block_without_a_shell(read):
    problem = read(SIX + "interaction = {type = 'hubbard', U = 2, spins = ['ud', 'ud']}")
    assert problem.h_int == sum(2 * ls.n("ud", k) * ls.n("ud", k + 3) for k in range(3))


@pytest.mark.parametrize(
    "text, message",
    [
        (APART + SLATER, r"needs a section \[shell\]"),
        (APART + SLATER + "shell = 'd'", r"\[shell\]: expected a table"),
        (APART + SLATER + "shell.basis = 'triqs'", "'type' is missing"),
        (APART + SLATER + "shell.type = 'g'", "unknown shell"),
        (APART + SLATER + "shell.type = 'f'", "7 orbitals, but each spin has 5"),
        (APART + SLATER.replace("J", "F2") + "shell.type = 'd'", "U and J or F0, F2, F4, but has U, F2"),
        (APART + "shell.type = 'd'\ninteraction.type = 'slater'", "none of them"),
        (APART + "shell = {type = 'd', spin_orbit = 0.1}", "one block of 10 levels"),
        (SIX + "shell = {type = 'p', spin_orbit = '0.1'}", "spin_orbit must be a finite number"),
        (SIX + "shell = {type = 'p', spinorbit = 0.1}", "did you mean 'spin_orbit'"),
        (SIX + SLATER + "shell.type = 't2g'", "Kanamori"),
        (SIX + KANAMORI, "the same block twice"),
        (SIX + KANAMORI + "shell = {type = 'p', basis = 'spherical'}", "real orbitals only"),
        (APART + "interaction = {type = 'hubbard', U = 2, spins = ['up', 'up']}", "even size"),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(ls.InputError, match=message) as caught:
        read(text)
    assert "\n" not in str(caught.value)
