"""Operators written as text, such as "2 n(up,0) n(dn,0) - 0.5 c_dag(up,0) c(up,1)". Nothing is evaluated."""

import re
from collections.abc import Iterator
from typing import Any

from .._errors import InputError
from .._model.operators import Factor, Monomial, Operator, from_terms
from .._validation.limits import MAX_FACTORS, MAX_TERMS, check_limit

_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_SIGNS = re.compile(r"[-+\s]*")
_COEFFICIENT = re.compile(rf"{_REAL}j?|\(\s*[+-]?{_REAL}(?:\s*[+-]\s*{_REAL}j|j)?\s*\)")
_FACTOR = re.compile(
    r"""\s*(?:\*\s*)?(c_dag|c|n)\s*\(\s*(?:'([^']*)'|"([^"]*)"|([^\s,()'"]+))\s*,\s*(\d{1,9})\s*\)"""
)
_DAGGERS = {"c_dag": (True,), "c": (False,), "n": (True, False)}


def parse_operator(given: Any) -> Operator:
    """The sum of the terms in a string, or in a list of strings."""
    texts = given if isinstance(given, list) else [given]
    terms = []
    for text in texts:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f'expected terms such as "2.0 n(up,0) n(dn,0)", not {text!r:.60}')
        for term in _terms(text.strip()):
            terms.append(term)
            check_limit(len(terms), MAX_TERMS, "terms")
    return from_terms(terms)


def _terms(text: str) -> Iterator[tuple[Monomial, complex]]:
    position = 0
    while position < len(text):
        signs = match[0] if (match := _SIGNS.match(text, position)) else ""
        start = end = position + len(signs)
        value = complex((-1) ** signs.count("-"))
        if match := _COEFFICIENT.match(text, end):
            value, end = value * complex("".join(match[0].split())), match.end()
        factors: list[Factor] = []
        while match := _FACTOR.match(text, end):
            mode = match[2] or match[3] or match[4] or "", int(match[5])
            factors += [(dagger, mode) for dagger in _DAGGERS[match[1]]]
            check_limit(len(factors), MAX_FACTORS, "operators in one term")
            end = match.end()
        if end == start or (position and not signs.strip()):
            raise InputError(
                f"cannot read {text[position:].strip()!r:.40}: terms are joined by + or -, and each is a "
                "number followed by factors c_dag(block,i), c(block,i) or n(block,i)"
            )
        yield tuple(factors), value
        position = end
