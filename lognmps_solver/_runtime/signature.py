"""Telling whether two calculations solve the same problem, up to rounding."""

import hashlib
from typing import NamedTuple

import numpy as np

from .._hybridization.bath import Bath
from .._hybridization.forms import DeltaFunction, MatsubaraData, TauData
from .._hybridization.frequencies import matsubara
from .._model.operators import Operator
from .._model.problem import ImpurityProblem
from .._options import Options, as_solved
from .._tensors.tensor import Array


class Signature(NamedTuple):
    structure: str
    """A hash of all that must match exactly."""
    numbers: Array
    """[part, projection]: a few fixed projections of the numbers in each part of the problem."""

    def matches(self, other: "Signature") -> bool:
        if self.structure != other.structure:
            return False
        scale = np.abs(self.numbers).max(axis=1, keepdims=True)
        return bool(np.all(np.abs(self.numbers - other.numbers) <= 1e-10 * scale + 1e-13))


def signature(problem: ImpurityProblem, options: Options | None = None) -> Signature:
    """Of the problem and, given options, of what is to be measured."""
    problem, options = as_solved(problem, options) if options else (problem._solved, None)
    structure: list[object] = [problem.gf_struct]
    parts: list[Array] = [np.array([problem.beta]), *problem.h_loc0.values()]
    for delta in problem.delta.values():
        if isinstance(delta, Bath | DeltaFunction):
            parts.append(delta(1j * matsubara(problem.beta, 2 ** np.arange(16) - 1)))
        elif isinstance(delta, MatsubaraData | TauData):
            parts += [delta.iw if isinstance(delta, MatsubaraData) else delta.tau, delta.values]
        structure.append(len(parts))
    operators: list[Operator] = [problem.h_int]
    for boson in problem.bosons:
        parts.append(np.array([boson.frequency]))
        operators.append(boson.coupling)
    for retarded in problem.retarded:
        parts.append(retarded.values(2j * np.pi / problem.beta * (2 ** np.arange(12) - 1)))
        operators += retarded.operators
    if options is not None:
        structure += [list(options.observables), list(options.correlators)]
        if kept := options.density_matrix:
            structure += [kept.charges, [(images, conjugates) for images, _, conjugates in kept.exchanges]]
        operators += [
            *options.observables.values(),
            *(a for pair in options.correlators.values() for a in pair),
        ]
        parts.append(np.array(options.scan_betas))
    for operator in operators:
        terms = sorted(operator, key=lambda term: term[0])
        structure.append([monomial for monomial, _ in terms])
        parts.append(np.array([value for _, value in terms]))
    structure.append([part.shape for part in parts])
    numbers = [
        [np.cos(k * np.sqrt(np.arange(1.0, part.size + 1))) @ part.ravel() for k in range(8)]
        for part in parts
    ]
    return Signature(hashlib.sha256(repr(structure).encode()).hexdigest(), np.array(numbers, complex))
