"""Configurations that short chains may have missed, or cannot reach."""

import math

import numpy as np

from .._thermal.markov_chains import Chains
from .._thermal.probes import Probes
from .sample_tasks import Measurement, SampleTasks

_OUTLIERS = 4
"""Neighbours of the commonest configuration that are measured, in case the chains miss them."""
_DOMINANT = 0.25
"""With no configuration this common, the chains move enough for their own scatter to tell."""
_OVERDUE = 8.0
"""Changes that a mode was due. Chains that could make them miss them all once in 3000 runs."""


def look_around(chains: Chains, tasks: SampleTasks, probes: Probes) -> None:
    """Weighs the configurations that differ from the commonest one in one mode. Notes in `chains` the sites
    that should have changed and never did, and else samples the likeliest neighbours if they are rare."""
    free = [site for site in range(len(chains.visited[0])) if site not in chains.ancillas]
    visited = np.array(chains.visited)
    _, first, counts = np.unique(visited[:, free], axis=0, return_index=True, return_counts=True)
    typical, share = visited[first[counts.argmax()]].tolist(), counts.max() / len(visited)
    frozen = [site for site in free if not np.ptp(visited[:, site])]
    sites = free if share >= _DOMINANT else frozen
    flipped = [[outcome ^ (k == site) for k, outcome in enumerate(typical)] for site in sites]
    own, *others = tasks.log_weights([typical, *flipped])
    logs = np.array(others) - own
    chains.stuck = [
        site
        for site, log in zip(sites, logs, strict=True)
        if site in frozen and log > math.log(_OVERDUE / counts.max())
    ]
    if chains.stuck or share < _DOMINANT:
        chains.odds = np.zeros(0)
        return
    likeliest = np.argsort(np.round(logs, 6), kind="stable")[::-1][:_OUTLIERS]
    runs = tasks.measure([Measurement(flipped[k], chains.stepping, turn) for turn, k in enumerate(likeliest)])
    chains.outliers = np.array([probes.symmetrised(run.vector) for run in runs])
    chains.odds = share * np.exp(np.minimum(logs[likeliest], 0.0))
