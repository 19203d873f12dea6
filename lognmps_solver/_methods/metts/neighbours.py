"""The configurations next to the commonest one, and the states of the impurity that lie behind a barrier."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations, compress

import numpy as np

from ..._measure.fock import FockOperator
from ..._model.anderson import AndersonModel
from ..._model.mode_order import partners
from ..._model.operators import from_terms, is_density
from ..._model.symmetry import screened_hamiltonian
from ..._tensors.charges import fuse
from ..._tensors.tensor import Array
from .ancillas import levels_of
from .walks import Configuration, Ensemble, Neighbour

_FAR_STATES, _RANKED = 6, 24
"""So many are weighed, from so many of least energy. That is a multiplet of two orbitals and its like."""
_PAIRED = 4
"""So many near neighbours are also taken two at a time."""
_MOST_ORBITALS = 14
"""An f shell. Beyond it, the states are too many to rank."""


def visits(ensemble: Ensemble) -> tuple[Array, Array]:
    """The distinct configurations among the samples, and how often each was drawn."""
    visited = np.array(ensemble.visited)
    free = np.delete(visited, ensemble.ancillas, axis=1)
    _, first, counts = np.unique(free, axis=0, return_index=True, return_counts=True)
    return visited[first], counts


def matches(ensemble: Ensemble, configurations: list[Configuration], others: list[Configuration]) -> Array:
    """[configuration, other]: whether they agree on all sites without an ancilla."""
    differences = np.reshape(configurations, (-1, 1, len(others[0]))) != np.array(others)
    return ~np.delete(differences, ensemble.ancillas, axis=2).any(axis=2)


def arrivals(ensemble: Ensemble, neighbour: Neighbour, way: float = 0.5) -> int:
    """How often a walk has come to it or left it: to its sector, or this part of the `way` to any other far
    one. Half the way shows that there is no barrier."""
    wanted = np.array(neighbour.configuration)
    sites = neighbour.changed if neighbour.is_far else np.delete(np.arange(len(wanted)), ensemble.ancillas)
    needed, count = len(sites) * (way if neighbour.is_far else 1), 0
    for visited in filter(None, ensemble.counted):
        if neighbour.charges:
            there = in_sector(visited, neighbour.configuration, neighbour.charges)
        else:
            there = (np.array(visited)[:, sites] == wanted[sites]).sum(axis=1) >= needed
        count += (1 + int(np.diff(there).sum())) // 2
    return count


def bare_charges(ensemble: Ensemble, model: AndersonModel) -> list[int]:
    """By site. A sample conserves their total over the occupied ones, which an ancilla cancels."""
    return [charge * (site not in ensemble.ancillas) for site, charge in enumerate(model.charges)]


def in_sector(configurations: list[Configuration], other: Configuration, charges: Sequence[int]) -> Array:
    """Whether each has the charge of the `other`."""
    *totals, wanted = (reduce(fuse, compress(charges, each), 0) for each in (*configurations, other))
    return np.array([total == wanted for total in totals])


def near_states(ensemble: Ensemble, model: AndersonModel, typical: Configuration) -> list[Neighbour]:
    """With one electron more or less, or with one moved between an orbital and its level."""
    free = [site for site in range(len(typical)) if site not in ensemble.ancillas]
    pairs = ([model.modes.index(each.host), model.modes.index(each.mode)] for each in model.levels)
    hops = [[a, b] for a, b in pairs if a in free and b in free and typical[a] != typical[b]]
    return [_flipped(typical, sites, False) for sites in (*([site] for site in free), *hops)]


def drawn_states(ensemble: Ensemble, typical: Configuration, known: list[Neighbour]) -> list[Neighbour]:
    """Any others that were drawn more than once, the commonest first. Those drawn once stand for the many
    that were not."""
    (configurations, counts), taken = visits(ensemble), [set(), *(set(each.changed) for each in known)]
    repeated = configurations[np.argsort(-counts, kind="stable")[: np.sum(counts > 1)]]
    changes = (set(np.flatnonzero(each != typical).tolist()) - set(ensemble.ancillas) for each in repeated)
    return [_flipped(typical, sorted(sites), False) for sites in changes if sites not in taken]


def paired_states(typical: Configuration, weighed: list[Neighbour]) -> list[Neighbour]:
    """With the changes of two of the likeliest near ones. The second can undo what the first did to the
    impurity, as in an exchange of spins, and is then far likelier than by itself."""
    near = sorted((each for each in weighed if each.changed and not each.is_far), key=lambda x: -x.odds)
    pairs = (frozenset(a.changed) ^ frozenset(b.changed) for a, b in combinations(near[:_PAIRED], 2))
    taken = {frozenset(each.changed) for each in weighed}
    return [_flipped(typical, sorted(sites), False) for sites in dict.fromkeys(pairs) if sites not in taken]


def far_states(
    ensemble: Ensemble,
    model: AndersonModel,
    typical: Configuration,
    turned: Configuration,
    exchanges: list[list[int]],
) -> list[Neighbour]:
    """The `typical` one with all spins `turned` over, if no walk has been there, and the few of least energy
    that none has come half-way to. None counts that one of the `exchanges` relates to a state within reach.

    In a field, the first can be rare and still deviate ten times as much as any state on the way to it.
    """
    sites = np.array([model.modes.index(mode) for mode in model.orbitals])
    bare, own = ~np.isin(sites, ensemble.ancillas), np.array(typical)[sites] % 2

    def state(pattern: Array) -> Neighbour:
        return _flipped(typical, sites[bare & (pattern != own)].tolist(), True)

    def is_far(pattern: Array, way: float = 0.5) -> bool:
        images = map(state, _orbit(pattern, exchanges))
        return all(len(each.changed) > 1 and not arrivals(ensemble, each, way) for each in images)

    mirror = np.array(turned)[sites] % 2
    found = [state(mirror)._replace(configuration=turned)] * is_far(mirror, way=1)
    for pattern in _by_energy(model, own, bare)[:_RANKED]:
        if len(found) < _FAR_STATES and state(pattern) != state(mirror) and is_far(pattern):
            found.append(state(pattern))
    return found


def sector_states(
    ensemble: Ensemble,
    model: AndersonModel,
    typical: Configuration,
    exchanges: list[list[int]],
    known: list[Neighbour],
) -> list[Neighbour]:
    """For some sectors that neither the walks nor the `known` states have reached, the state of least energy.

    A walk changes its sector only through the ancillas. So it can miss a triplet for a hundred moves, while
    it comes half-way there within the singlet's. The `exchanges` are as for `far_states`.
    """
    sites, charges = (
        np.array([model.modes.index(mode) for mode in model.orbitals]),
        bare_charges(ensemble, model),
    )
    bare, own = ~np.isin(sites, ensemble.ancillas), np.array(typical)[sites] % 2

    def state(pattern: Array) -> Neighbour:
        return _flipped(typical, sites[bare & (pattern != own)].tolist(), True)._replace(charges=charges)

    def is_among(pattern: Array, configurations: list[Configuration]) -> bool:
        return bool(in_sector(configurations, state(pattern).configuration, charges).any())

    drawn, found = visits(ensemble)[0].tolist(), list[Neighbour]()
    for pattern in _by_energy(model, own, bare)[:_RANKED]:
        is_new = not is_among(pattern, [each.configuration for each in (*known, *found)])
        if is_new and not any(is_among(image, drawn) for image in _orbit(pattern, exchanges)):
            found.append(state(pattern))
    return found[:_FAR_STATES]


def _flipped(typical: Configuration, sites: list[int], is_far: bool) -> Neighbour:
    return Neighbour([outcome ^ (k in sites) for k, outcome in enumerate(typical)], sites, is_far)


def _orbit(pattern: Array, exchanges: list[list[int]]) -> list[Array]:
    queue, seen = [pattern], {pattern.tobytes()}
    for member in queue:
        for image in (member[images] for images in exchanges):
            queue += [image] * (image.tobytes() not in seen)
            seen.add(image.tobytes())
    return queue


def turned_over(ensemble: Ensemble, model: AndersonModel, typical: Configuration) -> Configuration:
    """The levels of the two spins go by their rank, as far as they lie on the same side of zero."""
    turned = typical.copy()
    for pair in (each for each in partners(model.orbitals, model.problem.h_int) if len(each) == 2):
        hosts = [model.orbitals[k] for k in pair]
        levels = zip(*(levels_of(model, host) for host in hosts), strict=False)
        for modes in [hosts, *([a.mode, b.mode] for a, b in levels if a.energy * b.energy > 0)]:
            a, b = map(model.modes.index, modes)
            if a not in ensemble.ancillas and b not in ensemble.ancillas:
                turned[a], turned[b] = typical[b], typical[a]
    return turned


def _by_energy(model: AndersonModel, own: Array, bare: Array) -> Array:
    """The occupations of the impurity that differ from its `own` only in `bare` modes, by rising diagonal
    element of its Hamiltonian."""
    if (count := int(bare.sum())) > _MOST_ORBITALS:
        return own[None][:0]
    patterns = np.tile(own, (2**count, 1))
    patterns[:, bare] = np.arange(2**count)[:, None] >> np.arange(count) & 1
    diagonal = from_terms(term for term in screened_hamiltonian(model.problem) if is_density(term[0]))
    states = patterns @ (1 << np.arange(len(own)))
    energies = FockOperator(diagonal, model.orbitals).matrix(states, states).diagonal().real
    return patterns[np.argsort(np.round(energies * model.problem.beta, 6), kind="stable")]
