"""From a problem's retarded interaction to the oscillators that stand for it."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._hybridization.bath import Bath
from .._model.operators import Mode, Operator, largest_rate
from .._model.oscillators import NO_OSCILLATORS, Oscillators
from .._model.problem import ImpurityProblem
from .._model.retardation import ROUNDING, coefficients_of, combined
from .._model.symmetry import screened_hamiltonian
from .._validation.arrays import adjoint, largest
from .boson_errors import Measure
from .boson_fit import fit_bosons
from .boson_states import LikelyStates, with_states
from .samples import error_scale

_FIT_SHARE, _STATES_SHARE = 0.35, 0.2
"""Of the tolerance. Together they add 8% to the total. A further digit costs less than a further boson."""
_SAME_FREQUENCY = 1e-9


def oscillators_for(
    problem: ImpurityProblem,
    tight: Mapping[str, Bath],
    tolerance: float,
    betas: Sequence[float],
    earlier: Oscillators | None = None,
) -> Oscillators:
    """They hold between the least and the largest of `betas`. `earlier` ones are kept if they will do."""
    if (retardation := problem._retardation) is None:
        return NO_OSCILLATORS
    budgets = {"boson_fit": _FIT_SHARE * tolerance, "boson_states": _STATES_SHARE * tolerance}
    if earlier and all(earlier.errors[source] <= budget for source, budget in budgets.items()):
        return earlier
    screened, hoppings = screened_hamiltonian(problem), dict[Mode, float]()
    for block, level in problem.h_loc0.items():
        sizes = np.linalg.norm(np.hstack([tight[block].couplings, level - np.diag(np.diag(level))]), axis=1)
        hoppings |= {(block, i): float(size) for i, size in enumerate(sizes)}
    ends, first = tuple({min(betas), max(betas)}), np.array([np.pi / problem.beta])
    response = max(1 / error_scale(first, bath(1j * first))[0] for bath in tight.values())
    energy = largest_rate(screened) + 2 * max(hoppings.values()) + first[0]
    fit = fit_bosons(retardation, measure := Measure(ends, energy, response), budgets["boson_fit"])
    likely = LikelyStates(screened, hoppings, min(betas))
    members, error, satellites = with_states(_circular(fit.bosons), likely, measure, budgets["boson_states"])
    fresh = Oscillators(
        members, fit.static, {"boson_fit": fit.error, "boson_states": error}, fit.misfit, satellites
    )
    if earlier and all(earlier.errors[x] <= max(budgets[x], 1.001 * fresh.errors[x]) for x in budgets):
        return earlier
    return fresh


def _circular(bosons: Sequence[tuple[float, Operator]]) -> list[tuple[float, Operator]]:
    """Mixes those of one frequency so that each couples to few terms, with real coefficients if it can. That
    takes Sx and Sy to S⁺ and S⁻, whose bosons carry Sz and so conserve it."""
    groups: dict[float, list[Operator]] = {}
    for frequency, coupling in sorted(bosons, key=lambda each: each[0]):
        known = next((w for w in groups if abs(w - frequency) <= _SAME_FREQUENCY * w), frequency)
        groups.setdefault(known, []).append(coupling)
    mixed = []
    for frequency, couplings in groups.items():
        monomials, rows = coefficients_of(couplings)
        noise = ROUNDING * largest(rows) ** 2
        for _ in couplings:  # a Cholesky factorisation of Σ A† ⊗ A, with pivoting
            weights = np.sum(np.abs(rows) ** 2, axis=0)
            if weights.max(initial=0.0) > noise:
                pivot = np.argmax(weights > (1 - _SAME_FREQUENCY) * weights.max())
                direction = rows[:, [pivot]] / np.sqrt(weights[pivot])
                mixed.append((frequency, combined(monomials, (row := adjoint(direction) @ rows)[0])))
                rows = rows - direction @ row
    return mixed
