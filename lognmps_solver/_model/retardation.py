"""All the retarded interactions of a problem as one matrix, for the fewest operators."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._hybridization.boson_poles import BosonPoles
from .._tensors.tensor import Array
from .._validation.arrays import largest
from .._validation.limits import MAX_ORBITALS, MAX_TERMS, MAX_VALUES, check_limit
from .bosons import Boson, RetardedInteraction
from .operators import Mode, Monomial, Operator, from_terms, is_density

ROUNDING = 1e-12
"""Relative size of what linear algebra leaves in place of a zero. It would hide symmetries."""


@dataclass(frozen=True, eq=False)
class Retardation:
    """½ ∬ Σ D_ab O_a O_b, plus a static term."""

    operators: tuple[Operator, ...]
    """Hermitian and independent."""
    poles: BosonPoles
    static: Operator
    """What the constants in the caller's operators amount to."""
    is_exact: bool
    """Whether the poles are the caller's own bosons."""

    @cached_property
    def screening(self) -> Operator:
        """All of it at zero frequency, as a term of the Hamiltonian."""
        return self.static + quadratic_form(self.operators, self.poles.static / 2)

    @cached_property
    def in_two_copies(self) -> Operator:
        """An operator with the same symmetries as the action, in which O_a and O_b act on two further copies
        of the impurity. Its D is a generic sum over frequencies."""
        frequencies = self.poles.frequencies
        nu = np.append(0.0, np.geomspace(frequencies.min(), frequencies.max(), 24))
        generic = np.tensordot(np.sqrt(2 + np.arange(len(nu))) % 1, self.poles(1j * nu).real, 1)
        monomials, rows = coefficients_of(self.operators)
        check_limit(len(monomials) ** 2, 10 * MAX_TERMS, "pairs of terms in the retarded interaction")
        pairs = cleaned(rows.T @ generic @ rows)
        return self.static + from_terms(
            (_in_copy(monomials[a], 1) + _in_copy(monomials[b], 2), complex(pairs[a, b]))
            for a, b in np.argwhere(pairs)
        )

    def about_half_filling(self) -> "Retardation":
        """The same with traceless operators, which exchanging particles and holes mixes with no constant."""
        traces = [
            sum(x.real / 2 ** (len(word) // 2) for word, x in each if is_density(word))
            for each in self.operators
        ]
        operators = tuple(each - trace for each, trace in zip(self.operators, traces, strict=True))
        linear = (x * each for x, each in zip(self.poles.static @ traces, operators, strict=True))
        return replace(self, operators=operators, static=sum(linear, self.static))

    def mapped(self, image: Callable[[Operator], Operator]) -> "Retardation":
        return replace(self, operators=tuple(map(image, self.operators)), static=image(self.static))


def retardation_of(bosons: Sequence[Boson], retarded: Sequence[RetardedInteraction]) -> Retardation | None:
    """The `values` of the latter must be `BosonPoles`."""
    parts = [(each.operators, each.values) for each in retarded]
    for each in bosons:
        parts.append(
            ((each.coupling,), BosonPoles(np.array([each.frequency]), np.full((1, 1, 1), 2 / each.frequency)))
        )
    if not (parts := [(own, poles) for own, poles in parts if any(own) and poles.strengths.any()]):
        return None
    given = [operator for own, _ in parts for operator in own]
    constants = np.array([dict(each).get((), 0.0).real for each in given])
    monomials, rows = coefficients_of([each - x for each, x in zip(given, constants, strict=True)])
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    _, values, basis = np.linalg.svd(rows.view(float) / np.where(sizes, sizes, 1.0), full_matrices=False)
    basis = basis[values > ROUNDING * largest(values)]
    check_limit(len(basis) ** 2 * sum(len(poles.frequencies) for _, poles in parts), MAX_VALUES, "bosons")
    operators = tuple(combined(monomials, row.view(complex)) for row in np.ascontiguousarray(basis))
    # The last component is along the constant.
    components = np.column_stack([rows.view(float) @ basis.T, constants])
    starts = np.cumsum([len(own) for own, _ in parts])[:-1]
    pairs = [(u, poles) for u, (_, poles) in zip(np.split(components, starts), parts, strict=True)]
    strengths = np.concatenate([u.T @ poles.strengths @ u for u, poles in pairs])
    *linear, constant = -strengths.sum(axis=0)[-1]
    static = combined(monomials, (np.array(linear) @ basis).view(complex)) + constant / 2
    uncertainty = sum(poles.uncertainty * largest(u[:, :-1].T @ u[:, :-1]) for u, poles in pairs)
    frequencies = np.concatenate([poles.frequencies for _, poles in parts])
    return Retardation(
        operators, BosonPoles(frequencies, strengths[:, :-1, :-1], uncertainty), static, not retarded
    )


def coefficients_of(operators: Sequence[Operator]) -> tuple[list[Monomial], Array]:
    """The monomials that occur, and [operator, monomial]."""
    monomials = sorted({monomial for operator in operators for monomial, _ in operator})
    check_limit(len(operators) * len(monomials), MAX_VALUES, "terms in the couplings to bosons")
    rows = [[terms.get(monomial, 0.0) for monomial in monomials] for terms in map(dict, operators)]
    return monomials, np.array(rows, complex).reshape(len(operators), len(monomials))


def combined(monomials: Iterable[Monomial], coefficients: Array) -> Operator:
    return from_terms(zip(monomials, map(complex, cleaned(coefficients)), strict=True))


def quadratic_form(operators: Sequence[Operator], matrix: Array) -> Operator:
    """Σ matrix[a, b] O_a O_b."""
    monomials, rows = coefficients_of(operators)
    pairs = cleaned(rows.T @ matrix @ rows)
    return from_terms((monomials[a] + monomials[b], complex(pairs[a, b])) for a, b in np.argwhere(pairs))


def cleaned(array: Array) -> Array:
    noise = ROUNDING * largest(array)
    return array.real * (np.abs(array.real) > noise) + 1j * array.imag * (np.abs(array.imag) > noise)


def original(mode: Mode) -> Mode:
    """The mode of the impurity that this is a copy of."""
    return mode[0], mode[1] % MAX_ORBITALS


def in_original(monomial: Monomial) -> Monomial:
    """It is no longer in normal order."""
    return tuple((dagger, original(mode)) for dagger, mode in monomial)


def in_same_copy(mode: Mode, copied: Mode) -> Mode:
    return mode[0], mode[1] + copied[1] - original(copied)[1]


def _in_copy(monomial: Monomial, copy: int) -> Monomial:
    return tuple((dagger, (block, i + copy * MAX_ORBITALS)) for dagger, (block, i) in monomial)
