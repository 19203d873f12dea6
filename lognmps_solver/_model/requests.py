"""Checks on the three- and four-point functions that a solve is asked for."""

from itertools import product
from typing import Any

import numpy as np

from .._errors import InputError
from .._validation.limits import MAX_COMPONENTS, check_limit
from .operators import Operator
from .problem import ImpurityProblem, checked_operator

_WITH_VERTEX = 16
"""It has so many averages for each one of G2."""


def checked_blocks(problem: ImpurityProblem, given: Any, vertex: Any) -> tuple[tuple[str, str], ...]:
    """The pairs of the option `two_particle`. `vertex` alone asks for all."""
    sizes = dict(problem.gf_struct)
    if not isinstance(vertex, bool | np.bool_):
        raise InputError(f"vertex must be True or False, not {vertex!r:.60}")
    if isinstance(given, bool | np.bool_):
        given = list(product(sizes, sizes)) * bool(given)
    if not isinstance(given, list | tuple | set | frozenset):
        raise InputError(f"two_particle must be True or a list of pairs of blocks, not {given!r:.60}")
    for pair in given:
        if (
            not isinstance(pair, list | tuple)
            or len(pair) != 2
            or not all(each in list(sizes) for each in pair)
        ):
            raise InputError(f"two_particle holds {pair!r:.60}, which is no pair of the blocks {list(sizes)}")
    asked = set(map(tuple, given))
    pairs = tuple((a, b) for a, b in product(sizes, sizes) if (a, b) in asked or vertex and not asked)
    if vertex and problem._retardation:
        raise InputError(
            "with a retarded interaction, leave out vertex=True: the vertex is then found from G2"
        )
    if pairs:
        _check_unpaired(problem, "two_particle")
    count = sum((sizes[a] * sizes[b]) ** 2 for a, b in pairs) * (_WITH_VERTEX if vertex else 1)
    check_limit(count, MAX_COMPONENTS, "components of the two-particle functions")
    return pairs


def checked_operators(problem: ImpurityProblem, given: Any, what: str) -> tuple[Operator, ...]:
    if not isinstance(given, tuple | list) or len(given) not in (3, 4):
        raise InputError(f"{what} must be three or four operators; two belong in correlators")
    _check_unpaired(problem, "multipoint")
    operators = tuple(checked_operator(problem, each, what) for each in given)
    parities = [{len(monomial) % 2 for monomial, _ in each} for each in operators]
    if any(len(each) != 1 for each in parities):
        raise InputError(f"each operator in {what} must be either even or odd in c and c_dag, and not zero")
    if sum(map(sum, parities)) % 2:
        raise InputError(f"{what} has an odd number of fermion operators, so it vanishes")
    return operators


def _check_unpaired(problem: ImpurityProblem, what: str) -> None:
    if problem._pairs:
        raise InputError(f"{what} does not support an anomalous bath; write the problem as a Nambu block")
