"""Polynomials in fermion creation and annihilation operators."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._errors import InputError
from .._validation.limits import MAX_POWER, check_limit

Mode = tuple[str, int]
Factor = tuple[bool, Mode]
Monomial = tuple[Factor, ...]

DIGIT = "\0digit"
"""The block of the binary digits of bosons. They have two states like fermions, but commute with all else."""


def _precedes(left: Factor, right: Factor) -> bool:
    if left[0] != right[0]:
        return left[0]
    return left[1] < right[1] if left[0] else left[1] > right[1]


@functools.lru_cache(maxsize=1 << 16)
def _normal_order(factors: Monomial) -> tuple[tuple[Monomial, int], ...]:
    """A product as a sum of normal-ordered monomials with integer coefficients."""
    work, sign = list(factors), 1
    terms: list[tuple[Monomial, int]] = []
    for start in range(1, len(work)):
        for k in range(start, 0, -1):
            left, right = work[k - 1], work[k]
            if left == right:
                return tuple(terms)
            if _precedes(left, right):
                break
            if left[1] == right[1]:  # c c† = 1 - c† c
                contracted = _normal_order((*work[: k - 1], *work[k + 1 :]))
                terms.extend((monomial, sign * factor) for monomial, factor in contracted)
            if left[1] == right[1] or DIGIT not in (left[1][0], right[1][0]):
                sign = -sign
            work[k - 1], work[k] = right, left
    return (*terms, (tuple(work), sign))


def _number(obj: Any) -> complex | None:
    """`obj` as a float, or a complex if it must be; None if it is no number."""
    if isinstance(obj, np.ndarray | np.generic) and obj.ndim == 0:
        obj = obj.item()
    if not isinstance(obj, numbers.Number):
        return None
    value = complex(obj)  # type: ignore[call-overload]
    return value if value.imag else value.real


def _accumulate(terms: dict[Monomial, complex], monomial: Monomial, coefficient: complex) -> None:
    total = terms.get(monomial, 0.0) + coefficient
    if total == 0:
        terms.pop(monomial, None)
    else:
        terms[monomial] = total if total.imag else total.real


class Operator:
    """An immutable polynomial in `c` and `c_dag`; `Operator(x)` is the constant x.

    Iteration yields `(monomial, coefficient)`. A monomial is a tuple of
    `(is_dagger, (block, index))`: creators first in ascending order, then annihilators in
    descending order, and empty for the constant term.

    Operators combine with each other and with numbers by `+ - * / **` and `sum`.

    >>> hop = ls.c_dag("up", 0) * ls.c("up", 1)
    >>> hermitian = 0.5 * (hop + hop.dagger())
    >>> hermitian == hermitian.dagger()
    True
    """

    __slots__ = ("_terms",)
    _terms: dict[Monomial, complex]

    # Without this, NumPy scalars would take an operator for a sequence of terms.
    __array_ufunc__ = None

    def __init__(self, constant: complex = 0.0) -> None:
        value = _number(constant)
        if value is None:
            raise InputError(f"Operator() takes a number, not {constant!r:.60}")
        self._terms = {(): value} if value != 0 else {}

    def dagger(self) -> Operator:
        """The Hermitian conjugate."""
        return _wrap(
            {
                tuple((not dagger, mode) for dagger, mode in reversed(monomial)): value.conjugate()
                for monomial, value in self
            }
        )

    def __iter__(self) -> Iterator[tuple[Monomial, complex]]:
        return iter(self._terms.items())

    def __bool__(self) -> bool:
        return bool(self._terms)

    def __add__(self, other: Any) -> Operator:
        addend = _coerce(other)
        if addend is None:
            return NotImplemented
        terms = self._terms.copy()
        for monomial, value in addend:
            _accumulate(terms, monomial, value)
        return _wrap(terms)

    __radd__ = __add__

    def __neg__(self) -> Operator:
        return _wrap({monomial: -value for monomial, value in self})

    def __pos__(self) -> Operator:
        return self

    def __sub__(self, other: Any) -> Operator:
        subtrahend = _coerce(other)
        return NotImplemented if subtrahend is None else self + -subtrahend

    def __rsub__(self, other: Any) -> Operator:
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> Operator:
        factor = _coerce(other)
        if factor is None:
            return NotImplemented
        return from_terms((left + right, a * b) for left, a in self for right, b in factor)

    def __rmul__(self, other: Any) -> Operator:
        factor = _coerce(other)
        return NotImplemented if factor is None else factor * self

    def __truediv__(self, other: Any) -> Operator:
        divisor = _number(other)
        if divisor is None:
            return NotImplemented
        return from_terms((monomial, value / divisor) for monomial, value in self)

    def __pow__(self, exponent: int) -> Operator:
        if not isinstance(exponent, numbers.Integral) or exponent < 0:
            return NotImplemented
        check_limit(int(exponent), MAX_POWER, "factors in a power")
        return functools.reduce(Operator.__mul__, [self] * exponent, Operator(1))

    def __eq__(self, other: object) -> bool:
        operator = _coerce(other)
        return NotImplemented if operator is None else self._terms == operator._terms

    def __hash__(self) -> int:
        if self._terms.keys() <= {()}:
            return hash(self._terms.get((), 0))
        return hash(frozenset(self._terms.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _wrap, (self._terms,)

    def __repr__(self) -> str:
        terms = ("*".join(filter(None, (repr(value), spell(monomial)))) for monomial, value in self)
        return " + ".join(terms) or "0"


def _wrap(terms: dict[Monomial, complex]) -> Operator:
    operator = Operator.__new__(Operator)
    operator._terms = terms
    return operator


def _coerce(obj: Any) -> Operator | None:
    if isinstance(obj, Operator):
        return obj
    value = _number(obj)
    return None if value is None else Operator(value)


def _mode(block: Any, index: Any) -> Mode:
    if not isinstance(block, str) or not isinstance(index, numbers.Integral):
        raise InputError(f"an operator takes a block name and an orbital number, not ({block!r}, {index!r})")
    return str(block), int(index)


def spell(monomial: Monomial) -> str:
    """A monomial as it would be typed."""
    return "*".join(f"{'c_dag' if dagger else 'c'}{mode!r}" for dagger, mode in monomial)


def from_terms(terms: Iterable[tuple[Monomial, complex]]) -> Operator:
    """The sum of products in any order, in time linear in their number."""
    total: dict[Monomial, complex] = {}
    for factors, value in terms:
        for monomial, sign in _normal_order(factors):
            _accumulate(total, monomial, sign * value)
    return _wrap(total)


def c(block: str, index: int) -> Operator:
    """The `Operator` that annihilates a fermion in orbital `index` of `block`, counting from 0.

    >>> ls.c("up", 0) * ls.c_dag("up", 0) == 1 - ls.n("up", 0)
    True
    """
    return _wrap({((False, _mode(block, index)),): 1.0})


def c_dag(block: str, index: int) -> Operator:
    """The `Operator` that creates a fermion in orbital `index` of `block`, counting from 0.

    >>> spin_plus = ls.c_dag("up", 0) * ls.c("dn", 0)
    """
    return c(block, index).dagger()


def n(block: str, index: int) -> Operator:
    """The `Operator` of the occupation of orbital `index` of `block`, counting from 0.

    >>> hubbard = 2.0 * ls.n("up", 0) * ls.n("dn", 0)
    """
    return c_dag(block, index) * c(block, index)


def as_operator(obj: Any) -> Operator:
    """Our operator from one of ours, a number, or anything that iterates as a TRIQS Operator does."""
    operator = _coerce(obj)
    if operator is not None:
        return operator
    try:
        if isinstance(obj, str | bytes | dict | np.ndarray):
            raise TypeError
        terms = [([(bool(d), tuple(indices)) for d, indices in word], complex(value)) for word, value in obj]
    except (TypeError, ValueError):
        raise InputError(f"expected an operator built from c, c_dag and n, not {obj!r:.60}") from None
    for word, _ in terms:
        for _, indices in word:
            if len(indices) != 2:
                raise InputError(f"an operator takes a block name and an orbital number, not {indices!r}")
    return from_terms((tuple((d, _mode(*indices)) for d, indices in word), value) for word, value in terms)


def largest_term(operator: Operator) -> float:
    """The largest |coefficient|, apart from a constant."""
    return max((abs(value) for monomial, value in operator if monomial), default=0.0)


def largest_rate(operator: Operator) -> float:
    """The largest sum of |coefficients| over the terms that annihilate one mode."""
    rates: dict[Mode, float] = {}
    for monomial, value in operator:
        for dagger, mode in monomial:
            rates[mode] = rates.get(mode, 0.0) + (0.0 if dagger else abs(value))
    return max(rates.values(), default=0.0)


def operator_size(operator: Operator) -> float:
    """About its scatter over the states, in units of an occupation's: the errors of its terms add up at
    random."""
    return math.sqrt(sum(abs(x) ** 2 for monomial, x in operator if monomial)) or 1.0


def is_density(monomial: Monomial) -> bool:
    """Whether it is a product of occupations."""
    return 2 * len({mode for _, mode in monomial}) == len(monomial)


def particles_added(monomial: Monomial) -> int:
    """Fermions only."""
    return sum(1 if dagger else -1 for dagger, (block, _) in monomial if block != DIGIT)


def commutator(a: Operator, b: Operator) -> Operator:
    return a * b - b * a


def anticommutator(a: Operator, b: Operator) -> Operator:
    return a * b + b * a
