"""How many states each boson needs, and about which displacement.

A boson that sees the value λ of its coupling is displaced, and loses an energy if it has too few states for
that. The values that matter follow from the isolated impurity, shaken by its bath. No run is asked, since a
run with too few states would not find the state that needs more.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import logsumexp

from .._errors import InputError
from .._model.operators import Mode, Operator, is_density, largest_term, n, particles_added
from .._model.oscillators import Oscillator, displacement
from .._model.retardation import ROUNDING
from .._tensors.tensor import Array
from .boson_errors import Measure

MOST_STATES = 256
_STEPS = 32
"""Of the projection that finds the likely states of the impurity."""
_BINS = 48
"""Of the displacement, each of which counts as its largest."""
_FAST = 1.5
"""A boson follows the charge if its frequency is this many times the rate at which that changes."""
_MOST_DRESSED = 32
"""The states of such a boson. X connects each with all others."""
_LIMIT_PER_LOSS = 4.0
"""What the missing states add to the limit of Σ, in units of the free energy that they would gain."""
_HOPELESS = 0.3
"""An error of G beyond which there is nothing to solve."""


class LikelyStates:
    """Rough probabilities of the impurity's occupations, with tails that are rather too heavy.

    Each mode is flipped by a field of the size of all its hoppings, as by a bath at the Fermi level. Another
    bath can move a state by about as much, so that is also added to the temperature.
    """

    def __init__(self, screened: Operator, hoppings: dict[Mode, float], beta: float) -> None:
        self.modes, fields = list(hoppings), list(hoppings.values())
        self.rate = math.hypot(*fields)
        """At which the occupations change."""
        energies = self.diagonal(screened).real
        step, amplitudes = 1 / (2 * _STEPS * (1 / beta + max(fields))), np.ones(energies.shape)
        for _ in range(_STEPS):
            flipped = sum(field * np.flip(amplitudes, k) for k, field in enumerate(fields))
            amplitudes = (amplitudes + step * flipped) / (1 + step * (energies - energies.min()))
        self.thermal = amplitudes**2 / np.sum(amplitudes**2)
        self.reached = np.mean([np.flip(self.thermal, k) for k in range(len(fields))], axis=0)
        """With one particle more or less, as in G."""

    def diagonal(self, operator: Operator) -> Array:
        """Its mean in each state. There is one axis for each mode."""
        values = np.zeros((2,) * len(self.modes), complex)
        for monomial, value in operator:
            if is_density(monomial):
                modes = {mode for _, mode in monomial}
                values[tuple(1 if mode in modes else slice(None) for mode in self.modes)] += value
        return values


class Sized(NamedTuple):
    members: tuple[Oscillator, ...]
    error: float
    satellites: Array
    """As `Oscillators` has them."""


def with_states(
    bosons: Sequence[tuple[float, Operator]], likely: LikelyStates, measure: Measure, budget: float
) -> Sized:
    """The fast ones follow the charge if that saves states. With as many it costs more."""
    conserving = not any(particles_added(word) for _, coupling in bosons for word, _ in coupling)
    found = [
        _doubled([_Sizer(*boson, likely, measure, may_follow) for boson in bosons], budget)
        for may_follow in (False, True)[: 1 + conserving]
    ]
    best = min(found, key=lambda each: (max(each.error, budget), math.prod(x.states for x in each.members)))
    if best.error > max(_HOPELESS, budget):
        frequency = max(best.members, key=lambda each: each.states).frequency
        raise InputError(
            f"the boson of frequency {frequency:.3g} needs more than {MOST_STATES} states: it is too slow "
            "for its coupling or for the temperature"
        )
    return best


def _doubled(sizers: list["_Sizer"], budget: float) -> Sized:
    """Doubles the states of the worst boson until the error of G is within the budget."""
    while (error := sum(each.error for each in sizers)) > budget:
        worst = max(sizers, key=lambda each: each.error)
        if worst.oscillator.states == (_MOST_DRESSED if worst.oscillator.following else MOST_STATES):
            break
        worst.double()
    satellites = np.reshape([each.satellite for each in sizers], (-1, 2))
    return Sized(tuple(each.oscillator for each in sizers), float(error), satellites)


class _Sizer:
    """One boson, and what its missing states do."""

    def __init__(
        self, frequency: float, coupling: Operator, likely: LikelyStates, measure: Measure, may_follow: bool
    ) -> None:
        self._likely, self._measure = likely, measure
        numbers = [n(*mode) for mode in likely.modes]
        following = float(
            np.mean([dict(coupling).get(word, 0.0).real for each in numbers for word, _ in each])
        )
        is_fast = (
            may_follow
            and frequency > _FAST * likely.rate
            and (following / frequency) ** 2 < _MOST_DRESSED / 2
        )
        following *= is_fast and abs(following) > ROUNDING * largest_term(coupling)
        rest = coupling - following * sum(numbers, Operator())
        diagonal = likely.diagonal(rest).real
        shift = float(np.sum(likely.thermal * diagonal))
        shift *= abs(shift) > ROUNDING * largest_term(coupling)  # a shift by rounding would break a parity
        values = np.abs(diagonal - shift) + _flipping(rest)
        weights, edges = np.histogram(
            values, _BINS, (0, values.max() + 1e-300), weights=likely.thermal + likely.reached
        )
        self._values, self._weights = edges[1:][weights > 0], weights[weights > 0]
        self.oscillator = Oscillator(frequency, coupling, 1, shift, following)
        self.double()

    def double(self) -> None:
        oscillator = self.oscillator = self.oscillator._replace(states=2 * self.oscillator.states)
        loss, beta = max((self._loss(beta), beta) for beta in self._measure.betas)
        self.error, limit = loss, _LIMIT_PER_LOSS * loss / beta
        if oscillator.following:
            excited = displacement(oscillator, 1)[:, 0] ** 2 @ np.arange(oscillator.states)
            lacking = abs(oscillator.frequency * excited - oscillator.following**2 / oscillator.frequency)
            self.error += self._dressing_error() + lacking / self._measure.energy
            limit += 2 * lacking
        self.satellite = oscillator.states * oscillator.frequency, limit

    def _loss(self, beta: float) -> float:
        """β times the mean free energy that the missing states would gain from the coupling. That is how much
        two competing states can change their weights, and more than any response of G."""
        frequency, numbers = self.oscillator.frequency, np.arange(self.oscillator.states)
        free, losses = logsumexp(-beta * frequency * numbers), []
        for value in self._values:
            energies = eigvalsh_tridiagonal(frequency * numbers, value * np.sqrt(numbers[1:]))
            losses.append(abs(logsumexp(-beta * (energies + value**2 / frequency)) - free))
        return float(self._weights @ np.minimum(losses, 1.0))

    def _dressing_error(self) -> float:
        """From <X^k(τ) X^-k>, which should be exp(-k² K). Each further particle must hop before the boson has
        settled."""
        (frequency, _, states, _, following), measure, errors = self.oscillator, self._measure, []
        exponent = 2 * following**2 / frequency * measure.kernel(np.array([frequency]))[1:, 0]
        levels, times, odds = frequency * np.arange(states), measure.times, self._likely.rate / frequency
        rest = np.array(measure.betas)[:, None] - times
        before, after = (np.exp(-np.multiply.outer(each, levels)) for each in (rest, times))
        for k in range(1, len(self._likely.modes) + 1):
            truncated = np.sum(before @ displacement(self.oscillator, k) ** 2 * after, axis=2)
            sizes = np.abs((truncated / np.sum(before * after, axis=2)).ravel() - np.exp(-(k**2) * exponent))
            errors.append(odds ** (k - 1) / math.factorial(k) * measure.error(0.0, sizes * np.exp(exponent)))
        return sum(errors)


def _flipping(coupling: Operator) -> float:
    """A bound on the size of the terms that change the occupations. A term and its adjoint act on different
    states, so they count once."""
    sizes: dict[frozenset[Mode], dict[object, float]] = {}
    for monomial, value in coupling:
        created, removed = (
            frozenset(mode for dagger, mode in monomial if dagger == x) for x in (True, False)
        )
        if created != removed:
            ways = sizes.setdefault(created ^ removed, {})
            ways[created - removed] = ways.get(created - removed, 0.0) + abs(value)
    return sum(max(ways.values()) for ways in sizes.values())
