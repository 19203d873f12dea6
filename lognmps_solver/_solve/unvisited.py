"""Configurations that short chains may have missed, or cannot reach."""

import math

import numpy as np

from .._tensors.tensor import Array
from .._thermal.markov_chains import Chains, Configuration
from .._thermal.probes import Probes
from .sample_tasks import Measurement, SampleTasks

_OUTLIERS = 4
"""Neighbours of the commonest configuration that are measured, in case the chains miss them."""
_DOMINANT = 0.25
"""With no configuration this common, the chains move enough for their own scatter to tell."""
_SINGLY = 0.5
"""Each neighbour also counts by itself, with this weight, since their sum can cancel by chance."""
_OVERDUE = 8.0
"""Changes that a mode was due. Chains that could make them miss them all once in 3000 runs."""


def is_dominated(chains: Chains) -> bool:
    """Whether one configuration is so common that the scatter may say nothing of the others."""
    return _commonest(chains)[1] >= _DOMINANT


def uncommon_share(chains: Chains) -> float:
    """That of the samples which are not of the commonest configuration."""
    return 1 - _commonest(chains)[1]


def missed(chains: Chains, deviations: Array, one_visit: float) -> Array:
    """Shifts of the mean for the neighbours that the chains may have missed, which have these `deviations`.

    One that is due only a few visits could have had none. A chain that stays put misses them all, so their
    shares of the mean add up.
    """
    assert chains.odds is not None
    shares = np.minimum(chains.odds, one_visit)[:, None] * deviations
    return np.concatenate([shares.sum(axis=0)[None], _SINGLY * shares])


def look_around(chains: Chains, tasks: SampleTasks, probes: Probes) -> None:
    """Weighs the configurations that differ from the commonest one in one mode. Notes in `chains` the sites
    that should have changed and never did, and else samples the likeliest neighbours if they are rare."""
    visited, (typical, share) = np.array(chains.visited), _commonest(chains)
    free = [site for site in range(len(typical)) if site not in chains.ancillas]
    frozen = [site for site in free if not np.ptp(visited[:, site])]
    sites = free if share >= _DOMINANT else frozen
    flipped = [[outcome ^ (k == site) for k, outcome in enumerate(typical)] for site in sites]
    own, *others = tasks.log_weights([typical, *flipped])
    logs = np.array(others) - own
    chains.stuck = [
        site
        for site, log in zip(sites, logs, strict=True)
        if site in frozen and log > math.log(_OVERDUE / (share * len(visited)))
    ]
    if chains.stuck or share < _DOMINANT:
        chains.odds = np.zeros(0)
        return
    likeliest = np.argsort(np.round(logs, 6), kind="stable")[::-1][:_OUTLIERS]
    runs = tasks.measure([Measurement(flipped[k], chains.stepping, turn) for turn, k in enumerate(likeliest)])
    chains.outliers = np.array([probes.symmetrised(run.vector) for run in runs])
    chains.odds = share * np.exp(np.minimum(logs[likeliest], 0.0))


def visits(chains: Chains) -> tuple[Array, Array]:
    """The distinct configurations among the samples, and how often each was drawn."""
    visited = np.array(chains.visited)
    free = np.delete(visited, chains.ancillas, axis=1)
    _, first, counts = np.unique(free, axis=0, return_index=True, return_counts=True)
    return visited[first], counts


def _commonest(chains: Chains) -> tuple[Configuration, float]:
    """With its share of the samples."""
    configurations, counts = visits(chains)
    return configurations[counts.argmax()].tolist(), counts.max() / counts.sum()
