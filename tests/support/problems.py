"""Problems for the tests, with closed-form answers where there are any."""

import numpy as np

import lognmps_solver as ls

DOCC = ls.n("up", 0) * ls.n("dn", 0)
SZ = (ls.n("up", 0) - ls.n("dn", 0)) / 2
WIDER = 5
"""The bars of Σ and of the density may be this many times that of G, since they hold for every element."""


def matsubara(beta, count=30):
    return 1j * np.pi * (2 * np.arange(count) + 1) / beta


def semicircle(z):
    """A quarter of the semicircular G of half-width 1."""
    return 0.5 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))


def one_band(beta, u=2.0, level=-1.0, field=0.0, delta=semicircle):
    return ls.ImpurityProblem(
        beta, {"up": [[level - field]], "dn": [[level + field]]}, u * DOCC, {"up": delta, "dn": delta}
    )


def small_anderson(beta=8.0, field=0.1):
    """Three bath levels per spin, and no symmetry unless the field is zero."""
    return one_band(beta, level=-0.7, field=field, delta=ls.Bath([-0.8, 0.1, 0.6], [0.4, 0.25, 0.35]))


def falicov_kimball(beta, u=1.0, level=-0.3, frozen=-0.371, delta=semicircle):
    """The down level has no bath. Returns the problem, G of up as a function, and the down density."""
    problem = ls.ImpurityProblem(beta, {"up": [[level]], "dn": [[frozen]]}, u * DOCC, {"up": delta})

    def g(iw, shift):
        return 1 / (iw - level - shift - delta(iw))

    count = 400_000
    iw = matsubara(beta, count)
    tail = ((level + u) ** 2 - level**2) * beta**2 / (4 * np.pi**2 * count)
    log_odds = -beta * (frozen + u / 2) + 2 * np.log(np.abs(g(iw, 0) / g(iw, u))).sum() + tail
    density = 1 / (1 + np.exp(-log_odds))
    return problem, lambda iw: (1 - density) * g(iw, 0) + density * g(iw, u), density


def random_problem(seed, max_modes=9):
    """Any block structure, interaction and temperature; complex one time in three; some blocks bathless."""
    rng = np.random.default_rng(seed)
    shapes = [[1, 1], [1, 1], [2, 2], [2], [3], [1, 2], [1, 1, 1, 1], [4]]
    sizes = shapes[rng.integers(len(shapes))]
    phase = 1j * (rng.random() < 1 / 3)

    def normal(*shape):
        return rng.normal(size=shape) + phase * rng.normal(size=shape)

    h_loc0, delta = {}, {}
    for k, size in enumerate(sizes):
        matrix = 0.2 * normal(size, size)
        h_loc0[f"b{k}"] = matrix + matrix.conj().T - rng.uniform(0, 2) * np.eye(size)
        count = (max_modes - sum(sizes)) // len(sizes)
        if rng.random() < 0.85:
            delta[f"b{k}"] = ls.Bath(rng.normal(size=count), rng.uniform(0.1, 0.6) * normal(size, count))
    modes = [(name, i) for name, matrix in h_loc0.items() for i in range(len(matrix))]
    h_int = sum(rng.uniform(-0.5, 3) * ls.n(*a) * ls.n(*b) for k, a in enumerate(modes) for b in modes[:k])
    for _ in range(rng.integers(3)):
        a, b, c, d = (modes[k] for k in rng.integers(len(modes), size=4))
        if sorted([a[0], b[0]]) == sorted([c[0], d[0]]):
            term = 0.3 * normal(1)[0] * ls.c_dag(*a) * ls.c_dag(*b) * ls.c(*c) * ls.c(*d)
            h_int += term + term.dagger()
    return ls.ImpurityProblem(float(10 ** rng.uniform(-0.3, 2.3)), h_loc0, h_int, delta)


def solve(problem, **options):
    """By matrix product states unless told otherwise: "auto" would diagonalise most of these problems."""
    method = "metts" if "purify" in options else "purification"
    return ls.solve(problem, **{"verbosity": 0, "method": method} | options)


def relative_error(values, exact):
    """The measure that `tolerance` bounds."""
    return max(np.abs(values[block] - exact[block]).max() / np.abs(exact[block]).max() for block in exact)


def error_bars(values, exact, errors):
    """The largest deviation, in units of the error bar."""
    return max((np.abs(values[block] - exact[block]) / errors[block]).max() for block in exact)


def assert_agrees(result, exact, bars, largest=None):
    """G, Σ and the density lie within this many error bars of exact diagonalisation, and no bar is wider than
    goes with a relative error of G that is `largest`, by default the tolerance."""
    iw, tau = matsubara(exact.beta, 12), np.linspace(0, exact.beta, 9)
    g, largest = exact.g_iw(iw), largest or result.options["tolerance"]
    assert error_bars(result.g_iw(iw), g, result.g_iw_error(iw)) < bars
    assert error_bars(result.sigma_iw(iw), exact.sigma_iw(iw), result.sigma_iw_error(iw)) < bars
    assert error_bars(result.g_tau(tau), exact.g_tau(tau), result.g_tau_error(tau)) < bars
    assert error_bars(result.density, exact.density, result.density_error) < bars
    assert result.error <= largest and relative_error(result.g_iw(iw), g) <= bars * largest
    for block, values in g.items():
        smallest = np.linalg.svd(values, compute_uv=False)[:, -1]  # an error of Σ moves G by its square
        effect = smallest**2 * result.sigma_iw_error(iw)[block].max(axis=(1, 2)) / np.abs(values).max()
        assert effect.max() <= WIDER * largest and result.density_error[block].max() <= WIDER * largest
        assert result.g_tau_error(tau)[block].max() <= largest


def assert_value(value, exact, bars=3, largest=1e-3):
    assert abs(value.value - exact) < bars * value.error and value.error <= largest


ONE_LEVEL_EACH = ls.Bath([0.1] * 6, 0.5 * np.eye(6))


def t2g_with_spin_orbit(field=0.0, bath=ONE_LEVEL_EACH, beta=4.0):
    """One block, of the three orbitals of spin up and then those of spin down, in a tetragonal field."""
    pauli = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    momentum = 1j * np.cross(np.eye(3)[:, None], np.eye(3))
    levels = 0.1 * sum(map(np.kron, pauli, momentum)) - np.diag([2.0, 2.0, 2.1] * 2)
    orbital = np.zeros((3,) * 4)
    for a, b in np.ndindex(3, 3):
        orbital[a, b, b, a] = orbital[a, a, b, b] = 0.4
        orbital[a, b, a, b] = 2.3 if a == b else 1.5
    tensor = np.einsum("ijkl,su,tv->sitjukvl", orbital, np.eye(2), np.eye(2)).reshape((6,) * 4)
    levels += field * np.kron(pauli[2], np.eye(3))
    return ls.ImpurityProblem(beta, {"ud": levels}, ls.h_int_tensor(tensor, spins=["ud"]), {"ud": bath})
