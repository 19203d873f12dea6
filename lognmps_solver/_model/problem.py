"""The impurity problem, validated and cleaned."""

import cmath
import copy
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._hybridization.bath import Bath
from .._hybridization.bath_pairing import BathPairing
from .._hybridization.boson_poles import poles_of
from .._hybridization.cleaning import Cleaning, clean_delta, negligible_energy
from .._hybridization.forms import Delta
from .._hybridization.paired import nambu_delta, parts_of
from .._validation.arrays import (
    apparent_shape,
    check_magnitude,
    finite_array,
    hermitian_part,
    largest,
    positive_number,
    read_only,
    real_if_possible,
)
from .._validation.limits import (
    MAX_BOSONS,
    MAX_MAGNITUDE,
    MAX_ORBITALS,
    MAX_SCREENED_ORBITALS,
    MAX_TERMS,
    check_limit,
)
from .bosons import Boson, RetardedInteraction
from .nambu import Pair, check_conservation, checked_pairs, in_nambu
from .operators import Operator, as_operator, from_terms, is_density, largest_term, particles_added, spell
from .oscillators import NO_OSCILLATORS
from .retardation import Retardation, retardation_of

HERMITIAN = 1e-6
"""Relative deviation from Hermiticity that rounding explains."""


class ImpurityProblem:
    """H = Σ h_loc0[block][i,j] c†(block,i) c(block,j) + h_int + the bath that `delta` describes.

    Args:
        beta: The inverse temperature, in 1/energy.
        h_loc0: {block: levels}, with the chemical potential included. The levels are a Hermitian matrix
            (n, n), or a number for one orbital. This defines the blocks and their sizes.
        h_int: Any Hermitian `Operator` that conserves the particle number, or one of TRIQS.
        delta: {block: Δ}, where Δ is `MatsubaraData`, `TauData`, a `Bath`, None, or a function that maps a
            complex frequency z to a number or a matrix (n, n). A missing block has no bath.
        bosons: A list of `Boson`.
        retarded: A `RetardedInteraction`, or a list of them. `h_int` is then the bare interaction.
        anomalous: {(a, b): Δ}, for a superconducting bath that pairs the blocks a and b. This Δ is the upper
            right part of the Nambu matrix of (c_a, c†_b): data, a function, a `BathPairing` or None.
        pair_field: {(a, b): matrix}, for the terms Σ matrix[i,j] c†(a,i) c†(b,j) + h.c.

    Bad input raises `InputError`. Rounding noise is removed, and `notes` says how much.

    >>> def delta(z):  # a semicircular band
    ...     return 0.5 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))
    >>> h_int = 2.0 * ls.n("up", 0) * ls.n("dn", 0)
    >>> ls.ImpurityProblem(10.0, {"up": -1.0, "dn": -1.0}, h_int, {"up": delta, "dn": delta})
    <ImpurityProblem at beta=10 with blocks [('up', 1), ('dn', 1)]>
    """

    _bosons: tuple[Boson, ...] = ()
    _retarded: tuple[RetardedInteraction, ...] = ()
    _retardation: Retardation | None = None
    """Both of those together."""
    _oscillators = NO_OSCILLATORS
    """What stands for that in one solve. Only the solve's own copy of a problem has them."""
    _pairs: tuple[Pair, ...] = ()
    _nambu: "ImpurityProblem | None" = None
    """The same problem with each of those pairs as one block."""

    def __init__(
        self,
        beta: float,
        h_loc0: Mapping[str, ArrayLike],
        h_int: Any = None,
        delta: Mapping[str, Any] | None = None,
        bosons: Iterable[Boson] | None = None,
        retarded: RetardedInteraction | Iterable[RetardedInteraction] | None = None,
        anomalous: Mapping[tuple[str, str], Any] | None = None,
        pair_field: Mapping[tuple[str, str], ArrayLike] | None = None,
    ) -> None:
        self._beta = positive_number(beta, "beta")
        if not 1 / MAX_MAGNITUDE <= self._beta <= MAX_MAGNITUDE:
            raise InputError(
                f"beta must lie between {1 / MAX_MAGNITUDE:g} and {MAX_MAGNITUDE:g}, not {beta:g}"
            )
        self._h_loc0 = _matrices(h_loc0)
        interaction = checked_operator(self, 0 if h_int is None else h_int, "h_int")
        energy = max(np.pi / self._beta, largest_term(interaction), *map(largest, self._h_loc0.values()))
        noise = negligible_energy(self._beta, energy)
        self._h_int = _clean_interaction(interaction, energy, noise)
        self._retard(_checked_bosons(self, bosons), _checked_retarded(self, retarded))
        removed = {"h_int": largest_term(self._h_int - interaction)}
        notes = []
        self._delta: dict[str, Delta] = {}
        for name, given in _by_block(delta, list(self._h_loc0)).items():
            matrix = _clean_matrix(self._h_loc0[name], name, energy, noise)
            removed[f"h_loc0[{name!r}]"] = largest(matrix - self._h_loc0[name])
            job = Cleaning(self._beta, len(matrix), energy)
            try:
                self._delta[name] = clean_delta(given, job)
            except InputError as error:
                raise InputError(f"delta[{name!r}]: {error}") from error.__cause__
            removed[f"delta[{name!r}]"] = job.removed
            if job.constant.any():
                notes.append(
                    f"delta[{name!r}]: moved a constant of size {largest(job.constant):.1e} to h_loc0"
                )
            self._h_loc0[name] = read_only(real_if_possible(matrix + job.constant))
        notes += [
            f"{what}: removed noise of up to {x:.1e}" for what, x in removed.items() if x > 2e-15 * energy
        ]
        self._notes = tuple(notes)
        anomalous, pair_field = ({} if each is None else each for each in (anomalous, pair_field))
        if pairs := checked_pairs(dict(self.gf_struct), anomalous=anomalous, pair_field=pair_field):
            self._pairs = pairs
            nambu = _nambu_form(self, delta or {}, anomalous, pair_field, energy)
            vars(self).update(vars(self._with_nambu(nambu)))

    @classmethod
    def _restored(
        cls,
        beta: float,
        h_loc0: dict[str, np.ndarray],
        h_int: Operator,
        delta: dict[str, Delta],
        notes: tuple[str, ...],
        bosons: tuple[Boson, ...] = (),
        retarded: tuple[RetardedInteraction, ...] = (),
    ) -> "ImpurityProblem":
        """A problem from parts that are already clean, which are neither checked nor changed."""
        problem = cls.__new__(cls)
        problem._beta, problem._h_loc0, problem._h_int = beta, h_loc0, h_int
        problem._delta, problem._notes = delta, notes
        problem._retard(bosons, retarded)
        return problem

    def _replaced(self, **parts: Any) -> "ImpurityProblem":
        """A copy with these clean parts, which go by their names without the underscore."""
        problem = copy.copy(self)
        vars(problem).update({f"_{name}": part for name, part in parts.items()})
        return problem

    def _with_nambu(self, nambu: "ImpurityProblem") -> "ImpurityProblem":
        """A copy whose levels, Δ and notes are those of this Nambu form."""
        levels, delta = nambu.h_loc0, nambu.delta
        for a, b, name, n in self._pairs:
            levels[a], levels[b] = _frozen(levels[name][:n, :n]), _frozen(0.0 - levels[name][n:, n:].T)
            delta[a], delta[b], _ = parts_of(delta[name], n, self._beta)
        h_loc0, delta = {x: levels[x] for x in self._h_loc0}, {x: delta[x] for x in self._h_loc0}
        return self._replaced(nambu=nambu, h_loc0=h_loc0, delta=delta, notes=nambu.notes)

    @property
    def _solved(self) -> "ImpurityProblem":
        """What the methods are given: a problem that conserves the particle number."""
        return self._nambu or self

    def _retard(self, bosons: tuple[Boson, ...], retarded: tuple[RetardedInteraction, ...]) -> None:
        if bosons or retarded:
            size = sum(len(matrix) for matrix in self._h_loc0.values())
            check_limit(size, MAX_SCREENED_ORBITALS, "spin-orbitals for a retarded interaction")
            self._bosons, self._retarded = bosons, retarded
            self._retardation = retardation_of(bosons, retarded)

    @property
    def beta(self) -> float:
        """The inverse temperature, in 1/energy."""
        return self._beta

    @property
    def h_loc0(self) -> dict[str, np.ndarray]:
        """The cleaned levels, as (n, n) by block. They include any constant that was found in Δ."""
        return dict(self._h_loc0)

    @property
    def h_int(self) -> Operator:
        """The cleaned interaction, as an `Operator`."""
        return self._h_int

    @property
    def delta(self) -> dict[str, Delta]:
        """The cleaned input of every block; Matsubara data are sorted and at positive frequencies."""
        return dict(self._delta)

    @property
    def bosons(self) -> tuple[Boson, ...]:
        """Each `Boson` that was given."""
        return self._bosons

    @property
    def retarded(self) -> tuple[RetardedInteraction, ...]:
        """Each `RetardedInteraction` that was given, with a smooth function of z for its values."""
        return self._retarded

    @property
    def anomalous(self) -> dict[tuple[str, str], Any]:
        """The cleaned anomalous Δ of every pair of blocks: data, with both signs of iω, or a function."""
        delta = self._solved.delta
        return {pair.blocks: parts_of(delta[pair.name], pair.size, self._beta)[2] for pair in self._pairs}

    @property
    def pair_field(self) -> dict[tuple[str, str], np.ndarray]:
        """The cleaned pair field, as (n, n) by pair of blocks. It has any constant of the anomalous Δ."""
        return {(a, b): _frozen(self._solved.h_loc0[name][:n, n:]) for a, b, name, n in self._pairs}

    @property
    def gf_struct(self) -> list[tuple[str, int]]:
        """The pairs (block, number of orbitals), in order."""
        return [(name, len(matrix)) for name, matrix in self._h_loc0.items()]

    @property
    def notes(self) -> tuple[str, ...]:
        """What cleaning changed."""
        return self._notes

    def __repr__(self) -> str:
        return f"<ImpurityProblem at beta={self._beta:g} with blocks {self.gf_struct}>"


def checked_operator(problem: ImpurityProblem, obj: Any, what: str) -> Operator:
    """`obj` as an Operator with finite coefficients that acts on the problem's orbitals only."""
    try:
        operator = as_operator(obj)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    check_limit(sum(1 for _ in operator), MAX_TERMS, f"terms in {what}")
    sizes = dict(problem.gf_struct)
    for monomial, coefficient in operator:
        if not cmath.isfinite(coefficient):
            raise InputError(f"{what} has a coefficient that is NaN or infinite")
        for _, (block, index) in monomial:
            if block not in sizes:
                raise InputError(
                    f"{what} refers to the unknown block {block!r}; the blocks are {list(sizes)}"
                )
            if not 0 <= index < sizes[block]:
                raise InputError(
                    f"{what} refers to orbital {index} of block {block!r}, "
                    f"whose orbitals are 0 to {sizes[block] - 1}"
                )
    check_magnitude(np.array([coefficient for _, coefficient in operator]), what)
    return operator


def _nambu_form(
    problem: ImpurityProblem,
    given: Mapping[str, Any],
    anomalous: Mapping[tuple[str, str], Any],
    pair_field: Mapping[tuple[str, str], ArrayLike],
    energy: float,
) -> ImpurityProblem:
    """`problem` is clean, and `given` is its Δ before that."""
    pairs, levels, delta, notes = problem._pairs, problem.h_loc0, problem.delta, list(problem.notes)
    check_conservation(problem.h_int, pairs)
    h_int = in_nambu(problem.h_int, pairs)
    for a, b, name, n in pairs:
        field = _pair_matrix(pair_field.get((a, b), np.zeros((n, n))), n, f"pair_field[{(a, b)!r}]")
        job = Cleaning(problem.beta, 2 * n, max(energy, largest(field)))
        matrix = np.block([[levels[a], field], [field.conj().T, -levels[b].T]])
        matrix = _clean_matrix(matrix, name, job.energy, negligible_energy(problem.beta, energy))
        # Cleaning may turn the phase of a level, on which its pair terms depend.
        as_given = isinstance(anomalous.get((a, b)), BathPairing) and isinstance(delta[a], Bath)
        normal = given if as_given else delta
        try:
            delta[name] = nambu_delta(normal.get(a), normal.get(b), anomalous.get((a, b)), job)
        except InputError as error:
            raise InputError(f"anomalous[{(a, b)!r}]: {error}") from error.__cause__
        if job.constant.any():
            notes.append(
                f"anomalous[{(a, b)!r}]: moved a constant of size {largest(job.constant):.1e} to pair_field"
            )
        levels[name] = _frozen(matrix + job.constant)
        h_int -= np.trace(levels[name][n:, n:]).real  # c†c = 1 - ψ†ψ
    merged = {block: pair.name for pair in pairs for block in pair.blocks}
    names = dict.fromkeys(merged.get(block, block) for block in problem.h_loc0)
    nambu = ImpurityProblem._restored(
        problem.beta,
        {name: levels[name] for name in names},
        h_int,
        {name: delta[name] for name in names},
        tuple(notes),
        tuple(Boson(each.frequency, in_nambu(each.coupling, pairs)) for each in problem.bosons),
        tuple(
            RetardedInteraction([in_nambu(x, pairs) for x in each.operators], each.values)
            for each in problem.retarded
        ),
    )
    # If ψ -> iψ is still a symmetry, as for a boson on Sx, then <ψψ> vanishes and G is complete.
    if nambu._retardation and any(particles_added(word) % 4 for word, _ in nambu._retardation.in_two_copies):
        raise InputError(
            "pairing needs a conserved Sz, but the retarded interaction acts as a field along x or y"
        )
    return nambu


def _pair_matrix(given: ArrayLike, size: int, what: str) -> np.ndarray:
    check_limit(max(apparent_shape(given), default=1), MAX_ORBITALS, f"orbitals in {what}")
    matrix = np.atleast_2d(finite_array(given, what))
    if matrix.shape != (size, size):
        raise InputError(f"{what} must have the shape {(size, size)}, but has {np.shape(given)}")
    check_magnitude(matrix, what)
    return matrix


def _frozen(matrix: np.ndarray) -> np.ndarray:
    return read_only(real_if_possible(matrix).copy())


def _listed(given: Any, kind: type, what: str) -> list[Any]:
    if given is None or isinstance(given, kind):
        return [given] * (given is not None)
    listed = list(islice(given, MAX_BOSONS + 1)) if np.iterable(given) else [given]
    check_limit(len(listed), MAX_BOSONS, what)
    for each in listed:
        if not isinstance(each, kind):
            raise InputError(f"{what} must be a list of {kind.__name__}, but holds {each!r:.60}")
    return listed


def _checked_bosons(problem: ImpurityProblem, given: Any) -> tuple[Boson, ...]:
    return tuple(
        Boson(each.frequency, _coupling(problem, each.coupling, f"the coupling of bosons[{k}]"))
        for k, each in enumerate(_listed(given, Boson, "bosons"))
    )


def _checked_retarded(problem: ImpurityProblem, given: Any) -> tuple[RetardedInteraction, ...]:
    checked, listed = [], _listed(given, RetardedInteraction, "retarded")
    for k, each in enumerate(listed):
        what = f"retarded[{k}]" if listed[1:] else "the retarded interaction"
        operators = [_coupling(problem, x, f"operator {a} of {what}") for a, x in enumerate(each.operators)]
        try:
            checked.append(
                RetardedInteraction(operators, poles_of(each.values, problem.beta, len(operators)))
            )
        except InputError as error:
            raise InputError(f"{what}: {error}") from error.__cause__
    return tuple(checked)


def _coupling(problem: ImpurityProblem, given: Operator, what: str) -> Operator:
    operator = checked_operator(problem, given, what)
    for monomial, _ in operator:
        if len(monomial) % 2:
            raise InputError(f"{what} does not conserve the parity: it has the term {spell(monomial)}")
    _check_hermitian(operator, what, max((abs(value) for _, value in operator), default=0.0))
    return (operator + operator.dagger()) / 2


def _check_hermitian(operator: Operator, what: str, energy: float) -> None:
    for monomial, value in operator - operator.dagger():
        if abs(value) > 2 * HERMITIAN * energy:
            raise InputError(
                f"{what} is not Hermitian: the term {spell(monomial) or '1'} differs by {abs(value):.3g} "
                "from that of the adjoint"
            )


def _matrices(h_loc0: Any) -> dict[str, np.ndarray]:
    if not isinstance(h_loc0, Mapping) or not h_loc0:
        raise InputError("h_loc0 must map block names to matrices, as in {'up': [[-1.0]], 'dn': [[-1.0]]}")
    matrices, total = {}, 0
    for name, given in h_loc0.items():
        if not isinstance(name, str):
            raise InputError(f"block names must be strings, but h_loc0 has the key {name!r}")
        check_limit(total + max(apparent_shape(given), default=1), MAX_ORBITALS, "orbitals in h_loc0")
        matrix = np.atleast_2d(finite_array(given, f"h_loc0[{name!r}]"))
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise InputError(
                f"h_loc0[{name!r}] must be a non-empty square matrix, but has shape {np.shape(given)}"
            )
        total += len(matrix)
        check_limit(total, MAX_ORBITALS, "orbitals in h_loc0")
        check_magnitude(matrix, f"h_loc0[{name!r}]")
        matrices[str(name)] = matrix
    return matrices


def _by_block(delta: Any, names: list[str]) -> dict[str, Any]:
    if delta is None:
        delta = {}
    if not isinstance(delta, Mapping):
        raise InputError(
            f"delta must map block names to hybridization functions, not be a {type(delta).__name__}"
        )
    for name in delta:
        if name not in names:
            raise InputError(f"delta has the unknown block {name!r}; the blocks of h_loc0 are {names}")
    return {name: delta.get(name) for name in names}


def _clean_matrix(matrix: np.ndarray, name: str, energy: float, noise: float) -> np.ndarray:
    hermitian = hermitian_part(matrix)
    if (deviation := largest(matrix - hermitian)) > HERMITIAN * energy:
        raise InputError(
            f"h_loc0[{name!r}] is not Hermitian: it differs from its adjoint by {2 * deviation:.3g}"
        )
    real = np.where((np.abs(hermitian.real) > noise) | np.eye(len(matrix), dtype=bool), hermitian.real, 0)
    return real + 1j * np.where(np.abs(hermitian.imag) > noise, hermitian.imag, 0)


def _clean_interaction(operator: Operator, energy: float, noise: float) -> Operator:
    for monomial, value in operator:
        if abs(value) > noise and 2 * sum(dagger for dagger, _ in monomial) != len(monomial):
            raise InputError(
                f"h_int does not conserve the particle number: it has the term {spell(monomial)}"
            )
    _check_hermitian(operator, "h_int", energy)
    terms = []
    for monomial, value in (operator + operator.dagger()) / 2:
        # A tiny density term, such as a probing field, breaks no conservation law and is kept.
        real = value.real if is_density(monomial) or abs(value.real) > noise else 0.0
        terms.append((monomial, complex(real, value.imag if abs(value.imag) > noise else 0.0)))
    return from_terms(terms)
