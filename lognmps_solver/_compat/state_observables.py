"""How `Solver` measured the impurity's many-body state up to version 2: an observable for each element.

The averages in such a checkpoint hold only those elements, so its work goes on with the same observables.
`results.density_elements` finds them in a result.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations_with_replacement

from .._model.operators import Mode, Operator, c_dag, n

_MOST_MODES = 8
"""Of those versions. A larger impurity was solved without its density matrix."""


def state_observables(
    modes: Sequence[Mode], histogram: bool, subspaces: Callable[[], Iterable[list[int]]] | None
) -> dict[str, Operator] | None:
    """In the order of those versions, or None if they refused the request.

    `subspaces` gives the states in each block of the density matrix, if that is wanted.
    """
    if len(modes) > _MOST_MODES:
        return None if histogram else {}
    elements = {(state, state) for state in range(2 ** len(modes)) if histogram}
    for states in subspaces() if subspaces else ():
        elements.update(combinations_with_replacement(sorted(states), 2))
    return {f"_rho({row}, {column})": _transition(modes, row, column) for row, column in sorted(elements)}


def _transition(modes: Sequence[Mode], start: int, end: int) -> Operator:
    """|end><start|, where a state is its creators in ascending order on the vacuum."""

    def creators(state: int) -> Operator:
        return math.prod((c_dag(*m) for k, m in enumerate(modes) if state >> k & 1), start=Operator(1))

    spectators = (1 - n(*m) for k, m in enumerate(modes) if not (start | end) >> k & 1)
    return math.prod(spectators, start=creators(end) * creators(start).dagger())
