"""Operators under the symmetries of a problem."""

from collections.abc import Iterator, Sequence

from .equivalence import symmetries
from .exchanges import Exchange
from .operators import Mode, Monomial, Operator, from_terms, largest_term
from .problem import ImpurityProblem
from .spin_rotations import rotating_spins, singlet_part

_SAME = 1e-9
"""Relative to a coefficient. Phases that differ at all do so by far more."""


def symmetric_parts(operators: Sequence[Operator], problem: ImpurityProblem) -> list[Operator]:
    """Their means over all exchanges and rotations of the spin. Those have the same thermal averages, and are
    blind to how a sample or a truncated state breaks these symmetries."""
    pairs = rotating_spins(problem) if operators else []
    return [singlet_part(_exchanged_mean(each, problem), pairs) for each in operators]


def _exchanged_mean(operator: Operator, problem: ImpurityProblem) -> Operator:
    moves = symmetries(problem).exchanges
    if all(_ratio(image_of(operator, move, problem), operator) == 1 for move in moves):
        return operator
    return from_terms(term for each in operator for term in _orbit_mean(from_terms([each]), problem))


def is_symmetric_pair(a: Operator, b: Operator, problem: ImpurityProblem) -> bool:
    """Whether every exchange takes <a(τ) b(0)> to itself. One that conjugates also swaps the two."""
    for move in symmetries(problem).exchanges:
        first, second = (image_of(each, move, problem) for each in ((b, a) if move.conjugates else (a, b)))
        if abs(_ratio(first, a) * _ratio(second, b) - 1) > _SAME:
            return False
    return True


def _orbit_mean(term: Operator, problem: ImpurityProblem) -> Iterator[tuple[Monomial, complex]]:
    """It vanishes if an exchange only changes the term's phase."""
    orbit, queue = dict(term), [term]
    for member in queue:
        for image in (image_of(member, move, problem) for move in symmetries(problem).exchanges):
            ((monomial, value),) = image
            queue += [image] * (monomial not in orbit)
            if abs(orbit.setdefault(monomial, value) - value) > _SAME * abs(value):
                return
    yield from ((monomial, value / len(orbit)) for monomial, value in orbit.items())


def spin_flip(problem: ImpurityProblem) -> Exchange | None:
    """An exchange that takes every mode to another block and does not conjugate, if one is among those that
    make all others."""
    blocks = [block for block, size in problem.gf_struct for _ in range(size)]
    plain = (move for move in symmetries(problem).exchanges if not move.conjugates)
    return next(
        (x for x in plain if all(blocks[k] != block for k, block in zip(x.images, blocks, strict=True))), None
    )


def image_of(operator: Operator, move: Exchange, problem: ImpurityProblem) -> Operator:
    """An operator with the same average. It is linear in the given one, so it is the adjoint of the image if
    the move conjugates."""
    modes: list[Mode] = [(block, i) for block, size in problem.gf_struct for i in range(size)]
    terms = []
    for monomial, value in operator:
        factors = [(dagger, modes.index(mode)) for dagger, mode in monomial]
        if move.conjugates:
            factors = [(not dagger, a) for dagger, a in factors[::-1]]
        for dagger, a in factors:
            value *= move.phases[a] if dagger else 1 / move.phases[a]
        terms.append((tuple((dagger, modes[move.images[a]]) for dagger, a in factors), complex(value)))
    return from_terms(terms)


def _ratio(image: Operator, operator: Operator) -> complex:
    """Zero unless the image is a multiple of the operator."""
    ours, size = dict(image), largest_term(operator)
    monomial, value = max(operator, key=lambda term: abs(term[1]), default=((), 1.0))
    factor = ours.get(monomial, 0.0) / value if operator else 1.0
    if any(abs(rest) > _SAME * size for _, rest in image - factor * operator):
        return 0.0
    return 1.0 if abs(factor - 1) < _SAME else factor
