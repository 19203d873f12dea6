"""Imaginary-time evolution of any quimb MPS under any Hermitian quimb MPO."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._errors import ConvergenceWarning, InputError
from .._evolution.trajectory import SMALLEST_CUTOFF, Stepping, trajectory
from .._options import STEPPERS
from .._tensors import mpo, mps
from .._tensors.charges import Sites, pack
from .._tensors.overlaps import matrix_elements
from .._tensors.tensor import Array
from .._validation.arrays import checked_integer, finite_array, positive_number
from .._validation.choices import checked_choice
from . import exchange

_MAX_NODES = 32


@dataclass(frozen=True, eq=False)
class Evolution:
    """What `evolve` returns. Every field has one entry per requested time, in the order given.

    Attributes:
        times: The imaginary times, in 1/energy.
        states: Normalised quimb states.
        log_norms: exp(-time H)|state> is exp(log_norm) times the normalised state.
        energies: <H> in each state.
        bond_dimensions: The largest bond of each state.
        discarded_weights: The largest weight that a bond has discarded on the way to each time.

    >>> import quimb.tensor as qtn
    >>> evolution = ls.evolve(qtn.MPO_ham_heis(4), qtn.MPS_neel_state(4), [1, 100])
    >>> ground_state = evolution.states[-1]
    """

    times: Array
    states: tuple[Any, ...]
    log_norms: Array
    energies: Array
    bond_dimensions: Array
    discarded_weights: Array


def evolve(
    hamiltonian: Any,
    state: Any,
    times: ArrayLike,
    *,
    charges: Sequence[ArrayLike] | None = None,
    cutoff: float = 1e-12,
    max_bond: int = 512,
    stepper: str = "exponential",
    steps: int | None = None,
    nodes: int | None = None,
    first_panel: float | None = None,
) -> Evolution:
    """exp(-time * hamiltonian)|state> for one time or several, at a cost logarithmic in the largest.

    Args:
        hamiltonian: A Hermitian quimb MPO on an open chain.
        state: A quimb MPS on that chain. Neither is changed.
        times: One imaginary time or a list, in 1/energy.
        charges: charges[site][k] is the conserved number, or tuple of numbers, of the site's kth basis
            state. They make the tensors block-sparse, and keep the state in its sector.
        cutoff: The largest weight that a bond may discard in a step.
        max_bond: The largest bond dimension. A ConvergenceWarning says if it overrides `cutoff`.
        stepper: "exponential", "spectral" (Gauss-Legendre collocation) or "trapezoid".
        steps: Steps per panel; by default 4 for "trapezoid" and otherwise 1. Panels double in length.
        nodes: Nodes per step of "spectral"; by default 6.
        first_panel: Bound on the length of the first panel; by default the inverse of the standard
            deviation of the Hamiltonian's eigenvalues, and a quarter of that for "trapezoid".

    Returns:
        An `Evolution`.

    Four Heisenberg spins reach their ground state, whose energy is -(3 + 2√3)/4:

    >>> import quimb.tensor as qtn
    >>> evolution = ls.evolve(qtn.MPO_ham_heis(4), qtn.MPS_neel_state(4), 100, charges=[[0.5, -0.5]] * 4)
    >>> evolution.energies.round(4)
    array([-1.616])
    """
    wanted = _checked_times(times)
    stepping = _stepping(stepper, steps, nodes, cutoff, max_bond, first_panel)
    operator, (tensors, log_factor) = (
        exchange.read_operator(hamiltonian),
        exchange.read_state(state),
    )
    sites = _checked_charges(charges, _dimensions(operator, tensors))
    dtype = np.result_type(*{array.dtype for array in (*operator, *tensors)})
    with threadpool_limits(1, user_api="blas"):
        h, start = _hamiltonian(sites, operator, dtype), _state(sites, tensors, dtype)
        if first_panel is None:
            # Short panels help a rule of low order, but each truncates, and early errors grow.
            unit = 1 / max(_spread(h), 1 / (wanted.max() or 1.0))
            stepping = replace(stepping, first_panel=unit / 4 if stepping.nodes == 1 else unit)
        states, discarded = _run(h, start, wanted, stepping)
        energies = matrix_elements([h], states, states)[0].real
    return Evolution(
        wanted,
        tuple(exchange.write_state(each, state) for each in states),
        np.array([each.log_norm for each in states]) + log_factor,
        energies,
        np.array([each.max_bond for each in states]),
        discarded,
    )


def _run(h: mpo.Mpo, start: mps.Mps, times: Array, stepping: Stepping) -> tuple[list[mps.Mps], Array]:
    states, discarded = [start] * len(times), np.zeros(len(times))
    later, worst, capped = np.flatnonzero(times), 0.0, False
    for step in trajectory(h, start, times[later], stepping) if len(later) else ():
        worst, capped = max(worst, step.effort.discarded), step.effort.capped
        for k, output in step.outputs.items():
            states[later[k]], discarded[later[k]] = output, worst
    if capped:
        warnings.warn(
            f"max_bond = {stepping.max_bond} made a bond discard more than cutoff = {stepping.cutoff:g}, "
            f"up to {worst:.1e}; raise max_bond",
            ConvergenceWarning,
            stacklevel=3,
        )
    return states, discarded


def _checked_times(times: ArrayLike) -> Array:
    values = np.atleast_1d(finite_array(times, "times"))
    if values.ndim > 1 or not values.size or values.imag.any():
        raise InputError(f"times must be a real number or a list of them, not {times!r:.60}")
    if values.real.min() < 0:
        raise InputError(f"times must not be negative, but one is {values.real.min():g}")
    return values.real


def _stepping(
    stepper: str,
    steps: int | None,
    nodes: int | None,
    cutoff: float,
    max_bond: int,
    first_panel: float | None,
) -> Stepping:
    usual = {"exponential": 0, "spectral": 6, "trapezoid": 1}[checked_choice(stepper, "stepper", STEPPERS)]
    if nodes is not None and stepper != "spectral":
        raise InputError(f"nodes needs stepper='spectral', not {stepper!r}")
    stepping = Stepping(
        positive_number(cutoff, "cutoff"),
        math.inf if first_panel is None else positive_number(first_panel, "first_panel"),
        checked_integer(max_bond, "max_bond", 1),
        steps=(4 if stepper == "trapezoid" else 1) if steps is None else checked_integer(steps, "steps", 1),
        nodes=usual if nodes is None else checked_integer(nodes, "nodes", 1),
    )
    if not SMALLEST_CUTOFF <= stepping.cutoff < 1:
        raise InputError(f"cutoff must lie between {SMALLEST_CUTOFF:g} and 1, but is {cutoff:g}")
    if stepping.nodes > _MAX_NODES:
        raise InputError(f"nodes must be at most {_MAX_NODES}; stepper='exponential' is the limit of many")
    return stepping


def _dimensions(operator: list[Array], tensors: list[Array]) -> list[int]:
    if len(operator) != len(tensors):
        raise InputError(f"hamiltonian has {len(operator)} sites, but state has {len(tensors)}")
    dimensions = [tensor.shape[1] for tensor in tensors]
    for site, (w, size) in enumerate(zip(operator, dimensions, strict=True)):
        if w.shape[2:] != (size, size):
            raise InputError(f"on site {site}, hamiltonian has shape {w.shape[2:]} but state has size {size}")
    return dimensions


def _checked_charges(charges: Any, dimensions: list[int]) -> Sites:
    if charges is None:
        return [[0] * size for size in dimensions]
    if not isinstance(charges, Sequence | np.ndarray) or len(charges) != len(dimensions):
        raise InputError(f"charges must be a list with one entry for each of the {len(dimensions)} sites")
    tables = []
    for site, size in enumerate(dimensions):
        doubled = 2 * finite_array(charges[site], f"charges[{site}]")
        if doubled.ndim not in (1, 2) or len(doubled) != size:
            raise InputError(f"charges[{site}] must hold a number or a tuple for each of {size} states")
        if (doubled != np.round(doubled.real)).any():
            raise InputError(f"charges[{site}] must be integers or half-integers")
        tables.append(doubled.real.reshape(size, -1))
        if tables[-1].shape[1] != tables[0].shape[1]:
            raise InputError(f"charges[{site}] and charges[0] hold different numbers of charges")
    return [[pack(row) for row in table] for table in tables]


def _hamiltonian(sites: Sites, arrays: list[Array], dtype: np.dtype) -> mpo.Mpo:
    try:
        size = mpo.rms(arrays)
    except OverflowError:
        raise InputError("hamiltonian is too large for floating point; check its exponent") from None
    skew = mpo.rms(mpo.difference(arrays, [w.conj().swapaxes(2, 3) for w in arrays]))
    if size and skew > mpo.NEGLIGIBLE * size:
        raise InputError(f"hamiltonian is not Hermitian: |H - H†| / |H| = {skew / size:.1e}")
    try:
        return mpo.from_dense(sites, arrays, dtype)
    except ValueError:
        raise InputError("hamiltonian does not conserve the given charges") from None


def _state(sites: Sites, tensors: list[Array], dtype: np.dtype) -> mps.Mps:
    try:
        return mps.from_dense(sites, [tensor.astype(dtype) for tensor in tensors], len(sites) // 2)
    except ValueError as error:
        raise InputError(str(error)) from None


def _spread(h: mpo.Mpo) -> float:
    """The standard deviation of the eigenvalues."""
    means = [np.trace(w, axis1=2, axis2=3) / w.shape[2] for w in h.arrays]
    constant = [mean[:, :, None, None] * np.eye(w.shape[2]) for mean, w in zip(means, h.arrays, strict=True)]
    return mpo.rms(mpo.difference(h.arrays, constant))
