"""How many states each boson needs, and about which displacement.

A boson that sees the value λ of its coupling is displaced, and loses an energy if it has too few states for
that. The values that matter follow from the isolated impurity, shaken by its bath. No run is asked, since a
run with too few states would not find the state that needs more.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import logsumexp

from .._errors import InputError
from .._model.operators import Mode, Operator, is_density
from .._model.oscillators import Oscillator
from .._tensors.tensor import Array

MOST_STATES = 256
_STEPS = 32
"""Of the projection that finds the likely states of the impurity."""
_BINS = 48
"""Of the displacement, each of which counts as its largest."""
_HOPELESS = 0.3
"""An error of G beyond which there is nothing to solve."""


class LikelyStates:
    """Rough probabilities of the impurity's occupations, with tails that are rather too heavy.

    Each mode is flipped by a field of the size of all its hoppings, as by a bath at the Fermi level. Another
    bath can move a state by about as much, so that is also added to the temperature.
    """

    def __init__(self, screened: Operator, hoppings: dict[Mode, float], beta: float) -> None:
        self._modes, fields = list(hoppings), list(hoppings.values())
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
        values = np.zeros((2,) * len(self._modes), complex)
        for monomial, value in operator:
            if is_density(monomial):
                modes = {mode for _, mode in monomial}
                values[tuple(1 if mode in modes else slice(None) for mode in self._modes)] += value
        return values


def with_states(
    bosons: Sequence[tuple[float, Operator]], likely: LikelyStates, betas: Sequence[float], budget: float
) -> tuple[tuple[Oscillator, ...], float]:
    """Doubles the states of the worst boson until the error of G is within the budget, and returns that."""
    members, spreads = [], []
    for frequency, coupling in bosons:
        diagonal = likely.diagonal(coupling).real
        shift = float(np.sum(likely.thermal * diagonal))
        shift *= bool(abs(shift) > 1e-12 * np.abs(diagonal).max())  # a shift by rounding would break a parity
        values = np.abs(diagonal - shift) + _flipping(coupling)
        weights, edges = np.histogram(
            values, _BINS, (0, values.max()), weights=likely.thermal + likely.reached
        )
        members.append(Oscillator(frequency, coupling, shift, 2))
        spreads.append((edges[1:][weights > 0], weights[weights > 0]))

    def error(k: int) -> float:
        return max(_error(members[k], *spreads[k], beta) for beta in betas)

    errors = list(map(error, range(len(members))))
    while sum(errors) > budget and members[k := int(np.argmax(errors))].states < MOST_STATES:
        members[k] = members[k]._replace(states=2 * members[k].states)
        errors[k] = error(k)
    if sum(errors) > max(_HOPELESS, budget):
        worst = members[int(np.argmax(errors))]
        raise InputError(
            f"the boson of frequency {worst.frequency:.3g} needs more than {MOST_STATES} states: it is "
            "too slow for its coupling or for the temperature"
        )
    return tuple(members), sum(errors)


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


def _error(oscillator: Oscillator, values: Array, weights: Array, beta: float) -> float:
    """β times the mean free energy that the missing states would gain from the coupling. That is how much two
    competing states can change their weights, and more than any response of G."""
    frequency, numbers = oscillator.frequency, np.arange(oscillator.states)
    free = logsumexp(-beta * frequency * numbers)
    losses = []
    for value in values:
        energies = (
            eigvalsh_tridiagonal(frequency * numbers, value * np.sqrt(numbers[1:])) + value**2 / frequency
        )
        losses.append(abs(logsumexp(-beta * energies) - free))
    return float(weights @ np.minimum(losses, 1.0))
