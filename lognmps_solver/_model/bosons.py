"""The two forms in which a retarded interaction is given."""

from typing import Any

from .._errors import InputError
from .._validation.arrays import check_magnitude, positive_number
from .operators import Operator, as_operator


class Boson:
    """The terms `frequency` b†b + `coupling` (b + b†) of a Hamiltonian.

    `coupling` is a Hermitian `Operator` of the impurity, or one of TRIQS, with an even number of factors in
    each term. For g times the charge, the boson lowers U by 2g²/ω and the levels by g²/ω at low frequency.

    >>> charge = ls.n("up", 0) + ls.n("dn", 0)
    >>> ls.Boson(2.0, 0.5 * charge).frequency
    2.0
    """

    def __init__(self, frequency: float, coupling: Any) -> None:
        self._frequency = positive_number(frequency, "the frequency of a Boson")
        check_magnitude(self._frequency, "the frequency of a Boson")
        self._coupling = _operator(coupling, "the coupling of a Boson")

    @property
    def frequency(self) -> float:
        """ω, an energy."""
        return self._frequency

    @property
    def coupling(self) -> Operator:
        """The `Operator` that multiplies b + b†, with coefficients in units of energy."""
        return self._coupling

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Boson):
            return NotImplemented
        return (self._frequency, self._coupling) == (other._frequency, other._coupling)

    def __hash__(self) -> int:
        return hash((self._frequency, self._coupling))

    def __repr__(self) -> str:
        return f"Boson({self._frequency!r}, {self._coupling!r})"


class RetardedInteraction:
    """The term ½ ∬ Σ_ab D_ab(τ - τ') O_a(τ) O_b(τ') of the action, with a = b and no mean subtracted.

    `operators` are the O_a, or a single one; each is as the coupling of a `Boson`. `values` give the energy
    D = U(iν) - U(∞), which is real, symmetric and negative: as a function of z = iν, as `MatsubaraData` at
    the bosonic frequencies 2πin/β with n = 0 among them, or as `TauData`. `solve` fits it with bosons.

    >>> charge = ls.n("up", 0) + ls.n("dn", 0)
    >>> plasmon = ls.RetardedInteraction(charge, lambda z: 2 * 0.5**2 * 2.0 / (z**2 - 2.0**2))
    """

    def __init__(self, operators: Any, values: Any) -> None:
        listed = operators if isinstance(operators, list | tuple) else [operators]
        if not listed:
            raise InputError("a RetardedInteraction needs at least one operator")
        self._operators = tuple(_operator(each, "the operators of a RetardedInteraction") for each in listed)
        self._values = values

    @property
    def operators(self) -> tuple[Operator, ...]:
        """The O_a."""
        return self._operators

    @property
    def values(self) -> Any:
        """D as it was given. `ImpurityProblem.retarded` has a function of z, of shape (len(z), n, n)."""
        return self._values

    def __repr__(self) -> str:
        return f"<RetardedInteraction of {len(self._operators)} operators>"


def _operator(given: Any, what: str) -> Operator:
    try:
        return as_operator(given)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
