"""The Slater interaction and spin-orbit coupling, against term energies and orbitals as polynomials."""

import itertools

import numpy as np
import pytest
from exact import Exact
from numpy.polynomial import legendre

import lognmps_solver as ls
from lognmps_solver._model.operators import commutator, largest_term

SHARED = ("ud", "ud")
SIZES = {"p": 3, "d": 5, "f": 7}
BASES = "triqs", "wannier90", "spherical"

POLYNOMIALS = {
    "x": lambda x, y, z: x,
    "y": lambda x, y, z: y,
    "z": lambda x, y, z: z,
    "xy": lambda x, y, z: x * y,
    "yz": lambda x, y, z: y * z,
    "xz": lambda x, y, z: x * z,
    "z²": lambda x, y, z: 3 * z * z - 1,
    "x²-y²": lambda x, y, z: x * x - y * y,
    "z³": lambda x, y, z: z * (5 * z * z - 3),
    "xz²": lambda x, y, z: x * (5 * z * z - 1),
    "yz²": lambda x, y, z: y * (5 * z * z - 1),
    "z(x²-y²)": lambda x, y, z: z * (x * x - y * y),
    "xyz": lambda x, y, z: x * y * z,
    "x(x²-3y²)": lambda x, y, z: x * (x * x - 3 * y * y),
    "y(3x²-y²)": lambda x, y, z: y * (3 * x * x - y * y),
}
ORDERS = {
    ("p", "triqs"): "x y z",
    ("p", "wannier90"): "z x y",
    ("d", "triqs"): "xy yz z² xz x²-y²",
    ("d", "wannier90"): "z² xz yz x²-y² xy",
    ("f", "triqs"): "x(x²-3y²) z(x²-y²) xz² z³ yz² xyz y(3x²-y²)",
    ("f", "wannier90"): "z³ xz² yz² z(x²-y²) xyz x(x²-3y²) y(3x²-y²)",
    ("t2g", "triqs"): "xy yz xz",
    ("t2g", "wannier90"): "xz yz xy",
}
every_shell = pytest.mark.parametrize("shell, basis", list(itertools.product(SIZES, BASES)))
SPIN = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2


def sphere():
    """Points [3, point] and weights that integrate polynomials of degree 13 exactly."""
    heights, weights = legendre.leggauss(7)
    z, phi = np.repeat(heights, 14), np.tile(np.arange(14) * np.pi / 7, 7)
    return np.array([np.sqrt(1 - z * z) * np.cos(phi), np.sqrt(1 - z * z) * np.sin(phi), z]), np.repeat(
        weights, 14
    )


POINTS, WEIGHTS = sphere()


def harmonic(ell, m, x, y, z):
    return (-x - 1j * y if m > 0 else x - 1j * y) ** abs(m) * legendre.Legendre.basis(ell).deriv(abs(m))(z)


def orbitals(shell, basis, points=POINTS):
    """[orbital, point], normalised and weighted so that a sum over the points is an integral."""
    if basis == "spherical":
        ell = SIZES[shell] // 2
        values = [harmonic(ell, m, *points) for m in range(-ell, ell + 1)]
    else:
        values = [POLYNOMIALS[name](*points) for name in ORDERS[shell, basis].split()]
    weighted = np.sqrt(WEIGHTS) * values
    return weighted / np.linalg.norm(weighted, axis=1, keepdims=True)


def orbital_momentum(shell, basis, angle=1e-5):
    """L = -i r × ∇, from small rotations of the points about each axis."""
    components = []
    for axis in np.eye(3):
        step = angle * np.cross(axis, POINTS.T).T
        slope = (orbitals(shell, basis, POINTS + step) - orbitals(shell, basis, POINTS - step)) / (2 * angle)
        components.append(-1j * orbitals(shell, basis).conj() @ slope.T)
    return np.array(components)


def one_body(matrix):
    return sum(x * ls.c_dag("ud", a) * ls.c("ud", b) for (a, b), x in np.ndenumerate(matrix) if abs(x) > 1e-8)


def pair_levels(h_int, modes):
    """The energies of two electrons: each normal-ordered term is one matrix element between pairs."""
    pairs = {pair: k for k, pair in enumerate(itertools.combinations(range(modes), 2))}
    matrix = np.zeros((len(pairs),) * 2)
    for word, value in h_int:
        a, b, d, c = (index for _, (_, index) in word)
        matrix[pairs[a, b], pairs[c, d]] = value
    return np.linalg.eigvalsh(matrix)


TERMS = {
    "p": ([1, 25], {"3P": [1, -5], "1D": [1, 1], "1S": [1, 10]}),
    "d": (
        [1, 49, 441],
        {"3F": [1, -8, -9], "1D": [1, -3, 36], "3P": [1, 7, -84], "1G": [1, 4, 1], "1S": [1, 14, 126]},
    ),
    "f": (
        [1, 225, 1089, 184041 / 25],
        {
            "3H": [1, -25, -51, -13],
            "3F": [1, -10, -33, -286],
            "1G": [1, -30, 97, 78],
            "1D": [1, 19, -99, 715],
            "1I": [1, 25, 9, 1],
            "3P": [1, 45, 33, -1287],
            "1S": [1, 60, 198, 1716],
        },
    ),
}
"""Condon and Shortley's denominators, and the coefficients of F_k in each term of two electrons."""


@every_shell
def test_two_electrons_have_the_terms_of_condon_and_shortley(shell, basis):
    denominators, terms = TERMS[shell]
    integrals = np.array([5.0, 8.3, 5.1, 3.7][: len(denominators)])
    counts = [int(spin) * (2 * "SPDFGHI".index(letter) + 1) for spin, letter in terms]
    expected = np.repeat(list(terms.values()) @ (integrals / denominators), counts)
    h_int = ls.h_int_slater(shell, radial_integrals=integrals, basis=basis, spins=SHARED)
    np.testing.assert_allclose(pair_levels(h_int, 2 * SIZES[shell]), np.sort(expected), atol=1e-12)


def test_d_shells_have_racahs_ground_terms():
    a, b, c = 3.0, 0.12, 0.5
    h_int = ls.h_int_slater("d", radial_integrals=[a + 7 * c / 5, 49 * b + 7 * c, 63 * c / 5])
    atom = Exact(ls.ImpurityProblem(1.0, dict.fromkeys(("up", "dn"), np.zeros((5, 5))), h_int))
    np.testing.assert_allclose(atom.levels(3)[:28], 3 * a - 15 * b)  # ⁴F
    np.testing.assert_allclose(atom.levels(4)[:25], 6 * a - 21 * b)  # ⁵D
    np.testing.assert_allclose(atom.levels(5)[:42], [10 * a - 35 * b] * 6 + [10 * a - 25 * b + 5 * c] * 36)


@every_shell
def test_the_interaction_is_the_integral_over_the_named_orbitals(shell, basis):
    integrals, phi = [2.0, 7.0, 4.0, 3.0][: SIZES[shell] // 2 + 1], orbitals(shell, basis)
    kernel = legendre.legval(POINTS.T @ POINTS, np.kron(integrals, [1, 0]))
    tensor = np.einsum("ap,cp,pq,bq,dq->abcd", phi.conj(), phi, kernel, phi.conj(), phi, optimize=True)
    h_int = ls.h_int_slater(shell, radial_integrals=integrals, basis=basis)
    assert largest_term(h_int - ls.h_int_tensor(tensor)) < 1e-12
    assert h_int == h_int.dagger() and min(abs(value) for _, value in h_int) > 1e-4


@pytest.mark.parametrize(
    "shell, ratios, weights",
    [
        ("p", [1], [1 / 5]),
        ("d", [1, 0.63], [1 / 14, 1 / 14]),
        ("f", [1, 451 / 675, 1001 / 2025], [286 / 6435, 195 / 6435, 250 / 6435]),
    ],
)
def test_u_and_j_give_the_usual_integrals(shell, ratios, weights):
    integrals = 6.0 * np.array(ratios)
    difference = ls.h_int_slater(shell, 4.0, integrals @ weights) - ls.h_int_slater(
        shell, radial_integrals=[4.0, *integrals]
    )
    assert largest_term(difference) < 1e-13


def test_a_p_shell_has_the_kanamori_interaction():
    slater = ls.h_int_slater("p", radial_integrals=[3.0, 5.0], off_diag=False)
    assert largest_term(slater - ls.h_int_kanamori(3, 3.8, 0.6, off_diag=False)) < 1e-14


@pytest.mark.parametrize("shell, basis", [*ORDERS, *((shell, "spherical") for shell in SIZES)])
def test_spin_orbit_coupling_is_that_of_the_named_orbitals(shell, basis):
    expected = 0.3 * sum(map(np.kron, SPIN, orbital_momentum(shell, basis)))
    np.testing.assert_allclose(ls.spin_orbit_matrix(shell, 0.3, basis=basis), expected, atol=1e-8)


@every_shell
def test_spin_orbit_coupling_splits_a_shell_by_j(shell, basis):
    ell = SIZES[shell] // 2
    levels = np.linalg.eigvalsh(ls.spin_orbit_matrix(shell, 2.0, basis=basis))
    np.testing.assert_allclose(levels, [-ell - 1] * (2 * ell) + [ell] * (2 * ell + 2))


@pytest.mark.parametrize(
    "shell, basis", [("p", "spherical"), ("d", "wannier90"), ("f", "triqs"), ("t2g", "triqs")]
)
def test_the_atom_conserves_j(shell, basis):
    if shell == "t2g":  # whose effective angular momentum is -L
        momenta, h_int = -orbital_momentum(shell, basis), ls.h_int_kanamori(3, 4.0, 0.7, spins=SHARED)
    else:
        momenta, h_int = (
            orbital_momentum(shell, basis),
            ls.h_int_slater(shell, 4.0, 0.7, basis=basis, spins=SHARED),
        )
    h = h_int + one_body(ls.spin_orbit_matrix(shell, 0.3, basis=basis))
    for spin, momentum in list(zip(SPIN, momenta, strict=True))[::2]:  # J_y follows from J_x and J_z
        s = one_body(np.kron(spin, np.eye(len(momentum))))
        assert largest_term(commutator(h, s + one_body(np.kron(np.eye(2), momentum)))) < 1e-7
    assert largest_term(commutator(h, s)) > 0.1


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ls.h_int_slater(2, 4.0, 0.5), "unknown shell 2; expected p, d, f"),
        (lambda: ls.h_int_slater("t2g", 4.0, 0.5), "Kanamori"),
        (lambda: ls.h_int_slater("d"), "either both u and j"),
        (lambda: ls.h_int_slater("d", 4.0), "either both u and j"),
        (lambda: ls.h_int_slater("d", 4.0, radial_integrals=[4, 7, 4]), "either both u and j"),
        (lambda: ls.h_int_slater("d", 4.0, 0.5, radial_integrals=[4, 7, 4]), "either both u and j"),
        (lambda: ls.h_int_slater("d", np.nan, 0.5), "u contains NaN"),
        (lambda: ls.h_int_slater("d", 4.0, 0.5j), "j must be a real number"),
        (lambda: ls.h_int_slater("f", radial_integrals=[4, 7, 4]), "F0, F2, F4, F6"),
        (lambda: ls.h_int_slater("p", radial_integrals=[4, 7j]), "real F0, F2"),
        (lambda: ls.h_int_slater("d", 4.0, 0.5, basis="wannier"), "did you mean 'wannier90'"),
        (lambda: ls.h_int_slater("d", 4.0, 0.5, spins=["ud"]), "one twice"),
        (lambda: ls.spin_orbit_matrix("t2g", 0.1, basis="spherical"), "no spherical basis"),
        (lambda: ls.spin_orbit_matrix("eg", 0.1), "unknown shell"),
        (lambda: ls.spin_orbit_matrix("d", "0.1"), "strength must be a real number"),
        (lambda: ls.spin_orbit_matrix("d", np.inf), "infinity"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ls.InputError, match=message):
        call()
