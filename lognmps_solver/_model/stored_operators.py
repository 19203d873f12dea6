"""Operators and oscillators as files hold them."""

import json
from typing import Any

import numpy as np

from .operators import Operator, from_terms
from .oscillators import Oscillator, Oscillators


def operator_text(operator: Operator) -> str:
    """JSON: a row [real part, imaginary part, [[is_dagger, block, orbital], ...]] for each term."""
    return json.dumps(
        [[x.real, x.imag, [[dagger, *mode] for dagger, mode in monomial]] for monomial, x in operator]
    )


def operator_from(text: str) -> Operator:
    return from_terms(
        (tuple((dagger, (block, index)) for dagger, block, index in factors), complex(real, imaginary))
        for real, imaginary, factors in json.loads(text)
    )


def oscillators_tree(oscillators: Oscillators) -> dict[str, Any]:
    members = [[w, operator_text(coupling), *rest] for w, coupling, *rest in oscillators.members]
    return {
        "members": json.dumps(members),
        "static": operator_text(oscillators.static),
        "errors": json.dumps(oscillators.errors),
        "misfit": oscillators.misfit,
        "satellites": oscillators.satellites,
    }


def oscillators_from(tree: dict[str, Any]) -> Oscillators:
    return Oscillators(
        tuple(Oscillator(w, operator_from(text), *rest) for w, text, *rest in json.loads(tree["members"])),
        operator_from(tree["static"]),
        json.loads(tree["errors"]),
        *(np.array(tree[name], float).reshape(-1, 2) for name in ("misfit", "satellites")),
    )
