"""Random small problems of the kinds that have given wrong answers, with the options to solve them."""

import numpy as np
from exact import Exact
from problems import DOCC, matsubara, one_band, relative_error

import lognmps_solver as ls

METHODS = "auto", "purification", "metts"
NOISES = "tau", "matsubara", "weiss"


def wide_problem(seed, decades=6.0):
    """One or two orbitals with spin, and at most eight modes. Each of U, a field, a bath level, the couplings
    and β is far from 1 one time in three, by up to `decades`, and the unit of energy is anything."""
    rng = np.random.default_rng(seed)

    def far(most=decades):
        return 10 ** rng.uniform(0, most) if rng.random() < 1 / 3 else 1.0

    unit, orbitals = 10 ** rng.uniform(-6, 6), 1 + (rng.random() < 0.4)
    u, field = rng.uniform(1, 4) * far() * rng.choice([1, 1, 1, -1]), 0.1 * far() * rng.integers(2)
    beta = rng.uniform(3, 40) * far(decades / 2) / far()
    # The levels lie near zero, at half filling, or near -U.
    levels = rng.uniform(-1, 0.3, orbitals) - u * rng.choice([0, 0, orbitals - 0.5, 1])
    levels[1:] += far() - 1
    count = rng.integers(1, 4) if orbitals == 1 else 2
    energies, couplings = (
        rng.normal(size=count) / 2,
        rng.uniform(0.1, 0.5, (orbitals, count)) / far(decades / 2),
    )
    distance = far()
    energies[0], couplings[:, 0] = energies[0] * distance, couplings[:, 0] * distance ** rng.uniform(0, 0.5)
    if orbitals == 2 and rng.random() < 0.7:
        couplings *= np.eye(2)
    delta = dict.fromkeys(("up", "dn"), ls.Bath(unit * energies, unit * couplings))
    if rng.random() < 0.2:
        if orbitals == 1:
            del delta["dn"]
        else:
            delta = dict.fromkeys(
                delta, ls.Bath(unit * energies, unit * rng.uniform(0.1, 0.5, 2) * [[1], [0]])
            )
    hund = rng.uniform(0, 0.2) * (u if rng.random() < 0.3 else 1.0)
    h_loc0 = {"up": unit * np.diag(levels - field), "dn": unit * np.diag(levels + field)}
    return ls.ImpurityProblem(beta / unit, h_loc0, ls.h_int_kanamori(orbitals, unit * u, unit * hund), delta)


def bathless_problem(seed):
    """An interacting orbital without a bath, whose states compete: a spin of one orbital, or the second of
    two orbitals, with Hund's coupling and at times a hopping between them."""
    rng = np.random.default_rng(seed)
    beta, u, orbitals = 10 ** rng.uniform(0.7, 2.2), rng.uniform(0.5, 3), 1 + (rng.random() < 0.7)
    count = 7 if orbitals == 1 else 3
    energies, couplings = rng.normal(size=count) / 2, rng.uniform(0.2, 0.9, count) / np.sqrt(count)
    level = -u * rng.uniform(0.2, 0.8)
    if orbitals == 1:
        h_loc0 = {"up": level, "dn": level + rng.normal() / beta}
        return ls.ImpurityProblem(beta, h_loc0, u * DOCC, {"up": ls.Bath(energies, couplings)})
    hopping, field = 0.1 * rng.normal() * (rng.random() < 0.3), rng.normal() / beta * rng.integers(2)
    h = np.array([[0, hopping], [hopping, 0.3 * rng.normal()]]) + rng.choice([1, 2, 3]) * level * np.eye(2)
    h_loc0 = {"up": h - field * np.eye(2), "dn": h + field * np.eye(2)}
    delta = dict.fromkeys(h_loc0, ls.Bath(energies, [couplings, 0 * couplings]))
    return ls.ImpurityProblem(beta, h_loc0, ls.h_int_kanamori(2, u, u * rng.uniform(0, 0.25)), delta)


def noisy_problem(seed, kind):
    """A band with three bath levels, and the same with Δ as a table with white noise of one of the `NOISES`.
    That of a "weiss" table is white in G0. Half of the models have one table for both spins."""
    rng = np.random.default_rng([seed, 2])
    beta, u, size = 10 ** rng.uniform(0.7, 2), rng.uniform(0, 3), 10 ** rng.uniform(-4.5, -2.5)
    bath = ls.Bath(rng.normal(size=3) * [0.6, 0.1, 0.6], rng.uniform(0.2, 0.4, 3))
    level = -u * rng.uniform(0.1, 0.9)
    clean, tau, iw = one_band(beta, u, level, delta=bath), np.linspace(0, beta, 1001), matsubara(beta, 500)

    def table():
        if kind == "tau":
            kernel = np.exp(-tau[:, None] * bath.energies - np.logaddexp(0, -beta * bath.energies))
            return ls.TauData(tau, -kernel @ bath.couplings[0] ** 2 + size * rng.normal(size=len(tau)))
        delta, noise = bath(iw)[:, 0, 0], size * rng.normal(size=(len(iw), 2)) @ [1, 1j]
        return ls.MatsubaraData(iw, delta + noise * ((iw - delta) ** 2 / 10 if kind == "weiss" else 1))

    up = table()
    return clean, ls.ImpurityProblem(
        beta, clean.h_loc0, clean.h_int, {"up": up, "dn": table() if seed % 2 else up}
    )


def wide_options(seed, method):
    rng = np.random.default_rng([seed, 1])
    if method == "metts":
        options = {"tolerance": 10 ** rng.uniform(-2, -1), "n_samples": 64, "seed": seed}
    else:
        options = {"tolerance": 10 ** rng.uniform(-7 if method == "auto" else -5, -2)}
    return options | {"method": method, "verbosity": 0}


def all_frequencies(beta):
    """The first few, and then a logarithmic set that reaches beyond every energy."""
    return 1j * np.pi / beta * (2 * np.unique(np.rint(np.geomspace(1, 1e13, 100))) - 1)


def true_error(result):
    iw = all_frequencies(result.problem.beta)
    return relative_error(result.g_iw(iw), Exact(result.problem).g_iw(iw))
