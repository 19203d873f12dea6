"""The error of the bath, checked on configurations that the walks have visited."""

import math

import numpy as np

from ..._bath.fit import BathFit
from ..._measure.best_sigma import with_best_sigma
from ..._measure.prepared import ROUNDING, Prepared
from ..._model.anderson import AndersonModel
from ..._pilots.bath_choice import worst_effect
from ..._pilots.bath_response import SAFETY
from .fillings import Filling, filling_of
from .multilevel import Combined
from .pure_states import PureStates
from .walks import Ensemble

_CONFIGURATIONS = 2
"""One could be untypical. Each costs two samples."""
_FINER = 4.0
"""How much better the other bath is."""
_OTHER_TRUNCATION = 0.5
"""More levels lose more to truncation, which is taken to be this part of the first correction."""
_SIGNIFICANT = 2.0
"""Times what it would change anyway. With less, baths were rejected whose effect was a twentieth of that."""


def expect_check(prepared: Prepared, ensemble: Ensemble, pilot: PureStates) -> None:
    """Lets idle ranks take its samples."""
    pilot.expect_samples(_cases(prepared, ensemble, pilot), ensemble.setting.arrangement)


def _cases(prepared: Prepared, ensemble: Ensemble, pilot: PureStates) -> list[tuple[BathFit, Filling]]:
    """Before any sample, the pilot's fillings are the likeliest."""
    (bath, arrangement, _), fillings = ensemble.setting, pilot.footing.fillings
    if ensemble.count:
        model, visited = AndersonModel(prepared.problem, bath, arrangement), ensemble.visited
        places = (-1 - k * len(visited) // _CONFIGURATIONS for k in range(_CONFIGURATIONS))
        fillings = [filling_of(visited[place], model) for place in places]
    finer = prepared.fitter.fit(bath.error / _FINER)
    return [(each, list(filling)) for filling in set(map(tuple, fillings)) for each in (bath, finer)]


def visible_bath_error(
    prepared: Prepared, ensemble: Ensemble, combined: Combined, pilot: PureStates
) -> float:
    """What a finer bath changes in G, as far as that stands out from what it would change anyway.

    No configuration is quite the same in another bath. Such a difference shows in how far the two samples
    break the equation of motion, which a true response of Σ would leave alone.
    """
    (bath, arrangement, _), cases = ensemble.setting, _cases(prepared, ensemble, pilot)
    finer = cases[1][0]
    runs = zip(cases, pilot.samples(cases, arrangement, "checking the bath"), strict=True)
    both = np.array(
        [[run.vector, with_best_sigma(prepared, own, run.vector)[1][1]] for (own, _), run in runs]
    )
    changes, unmatched = (combined.sizes(shift[None]) for shift in (both[1::2] - both[::2]).mean(axis=0))
    truncation = np.array([sum(standing.changes[:1]) for standing in combined.standings])
    noise = _SIGNIFICANT * np.hypot(unmatched, _OTHER_TRUNCATION * truncation)
    removed = max(1 - finer.error / max(bath.error, ROUNDING), 1 / _FINER)
    return min(
        SAFETY * math.sqrt((changes**2 - noise**2).max(initial=0.0)) / removed, worst_effect(prepared, bath)
    )
