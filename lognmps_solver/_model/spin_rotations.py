"""Operators under rotations of the spin, which a truncated state breaks as it does not break S_z."""

from collections.abc import Sequence

from .._validation.arrays import largest
from .elements import EQUAL, Quadratic, equal_arrays, quadratic_parts, slack
from .generators import hop_commutator
from .operators import Mode, Operator, from_terms, largest_term
from .per_problem import per_problem
from .problem import ImpurityProblem
from .symmetry import interaction_terms

SpinPairs = list[tuple[Mode, Mode]]
"""The two modes of each orbital."""
_VECTOR, _QUADRUPOLE = 2, 6
"""S (S + 1) of an operator."""


@per_problem
def rotating_spins(problem: ImpurityProblem) -> SpinPairs:
    """Empty unless the total spin is conserved."""
    parts = quadratic_parts(problem)
    found = (x for x in _pairings(problem) if all(_are_equal(parts[up[0]], parts[down[0]]) for up, down in x))
    return next(found, [])


def singlet_part(operator: Operator, pairs: SpinPairs) -> Operator:
    """With its one- and two-body terms averaged over all directions of the spin. S_z² becomes S² / 3."""
    return operator - _projected(operator, pairs, _VECTOR + _QUADRUPOLE) if pairs else operator


def quadrupole_parts(operators: Sequence[Operator], problem: ImpurityProblem) -> list[Operator]:
    """What tells S_z = 0 from S_z = ±1, where the interaction conserves the spin and a field or the bath does
    not. No `singlet_part` can stand for an operator there."""
    pairs = next(iter(_pairings(problem)), []) if operators and not rotating_spins(problem) else []
    return [_projected(operator, pairs, _VECTOR) if pairs else Operator() for operator in operators]


@per_problem
def _pairings(problem: ImpurityProblem) -> list[SpinPairs]:
    """Those whose spin the interaction conserves. The blocks of the two spins form two halves, or
    alternate."""
    blocks, interaction = problem.gf_struct, interaction_terms(problem)
    half, found = len(blocks) // 2, []
    for ups, downs in (blocks[:half], blocks[half:]), (blocks[::2], blocks[1::2]):
        if [size for _, size in ups] == [size for _, size in downs]:
            both = zip(ups, downs, strict=True)
            pairs = [((up, i), (down, i)) for (up, size), (down, _) in both for i in range(size)]
            if largest_term(_raised(interaction, pairs)) <= slack(largest_term(interaction), problem.beta):
                found.append(pairs)
    return found


def _projected(operator: Operator, pairs: SpinPairs, root: int) -> Operator:
    """C (C - root) times the one- and two-body terms that conserve S_z, scaled to keep a quadrupole as it is.
    On those terms C = [S⁻, [S⁺, ·]] is S (S + 1), with S at most two. The components of a longer term can
    have far more terms."""
    signs = {mode: sign for pair in pairs for mode, sign in zip(pair, (1, -1), strict=True)}
    short = from_terms(
        (word, value)
        for word, value in operator
        if len(word) <= 4 and not sum(signs[mode] * (1 if dagger else -1) for dagger, mode in word)
    )

    def casimir(part: Operator) -> Operator:
        return _raised(_raised(part, pairs), [(down, up) for up, down in pairs])

    part = casimir(casimir(short) - root * short) / (_QUADRUPOLE * (_QUADRUPOLE - root))
    rounding = EQUAL * largest_term(short)
    return from_terms(term for term in part if abs(term[1]) > rounding)


def _raised(operator: Operator, pairs: SpinPairs) -> Operator:
    """[S⁺, operator]."""
    return from_terms(term for up, down in pairs for term in hop_commutator(up, down, operator))


def _are_equal(a: Quadratic, b: Quadratic) -> bool:
    has_same_delta = equal_arrays(a.points, b.points) and equal_arrays(a.delta, b.delta)
    return has_same_delta and largest(a.level - b.level) <= a.level_slack
