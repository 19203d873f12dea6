"""The average of an operator, as far as the averages that a result holds determine it."""

from collections import Counter

from .._model.operators import Monomial, Operator, from_terms, largest_term
from .._model.symmetry import interaction_terms
from .solution import Solution
from .statics import Value

_ROUNDING = 1e-12


def multiple_of(operator: Operator, other: Operator) -> complex | None:
    """The number f for which `operator` - f `other` is a constant, if there is one."""
    terms, size = dict(operator), largest_term(other)
    for monomial, value in other:
        if monomial and abs(value) == size:
            factor = terms.get(monomial, 0.0) / value
            return (
                factor if largest_term(operator - factor * other) <= _ROUNDING * abs(factor) * size else None
            )
    return None


def mean_of(result: Solution, operator: Operator) -> Value | None:
    """From an observable like it, or else from the densities if it is quadratic."""
    constant = dict(operator).get((), 0.0)
    for name, known in result._options.observables.items():
        if (factor := multiple_of(operator, known)) is not None:
            value, error = result.observables[name]
            return Value(constant + factor * (value - dict(known).get((), 0.0)), abs(factor) * error)
    if all(_keeps_each_block(monomial) for monomial, _ in interaction_terms(result.problem)):
        operator = from_terms(term for term in operator if _keeps_each_block(term[0]))
    mean, error = constant, 0.0
    for monomial, value in (term for term in operator if term[0]):
        if len(monomial) != 2 or not _keeps_each_block(monomial):
            return None
        (_, (block, j)), (_, (_, i)) = monomial
        mean += value * result.density[block][i, j]
        error += abs(value) * result.density_error[block][i, j]
    return Value(mean, error)


def _keeps_each_block(monomial: Monomial) -> bool:
    created, annihilated = (
        Counter(block for dagger, (block, _) in monomial if dagger == kind) for kind in (True, False)
    )
    return created == annihilated
