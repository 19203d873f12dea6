"""The impurity's many-body density matrix in a matrix product state.

    ket   A - A - A -   - B - B - B        Each half of the chain is contracted from its end. A bath site and
          |   s   |       s   |   |        an ancilla are traced out, and an impurity site stays open. Its
          |   t   |       t   |   |        legs (s, t) join the channels of an environment, so ten modes need
    bra   A - A - A -   - B - B - B        at most 4⁵ on each side, and not 4¹⁰ contractions.

Moving the impurity's creators in front of the bath's gives a sign for each occupied bath site that an odd
number of them pass. Between ket and bra that is the parity of s and t together, on either side of the site.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .._model.anderson import AndersonModel
from .._model.lattice import Lattice
from .._model.operators import Mode, c_dag, from_terms
from .._tensors.charges import fuse, negate
from .._tensors.mps import LEFT, RIGHT, Mps
from .._tensors.tensor import Array, Tensor
from .._validation.arrays import adjoint
from .fock import FockOperator, states_with
from .quantities import Quantities

_Difference = tuple[int, int]
"""The charge of s less that of t, and the parity of both."""


class _Channels(NamedTuple):
    """Those of one `_Difference`."""

    kets: Array
    bras: Array
    """The s and the t of each. Bit k is the impurity's k-th site from the left."""
    blocks: dict[tuple[int, int], Array]
    """[channel, ket's bond, bra's bond], by the sectors of those bonds."""


_Environment = dict[_Difference, _Channels]


def add_density_matrix(
    vector: Array, quantities: Quantities, model: AndersonModel, lattice: Lattice, state: Mps
) -> None:
    """Adds that of the normalised state to a vector of averages, if it is to be measured."""
    if quantities.free_elements is not None:
        order = [mode for mode in lattice.modes if mode in model.orbitals]
        add_matrix(vector, quantities, model, order, _contracted(model, lattice, state))


def add_matrix(
    vector: Array, quantities: Quantities, model: AndersonModel, order: Sequence[Mode], matrix: Array
) -> None:
    """The same for a matrix between the states of the model's orbitals, which count in this order."""
    assert quantities.free_elements is not None
    turn, turned = _to_callers_basis(model, order), np.zeros(matrix.shape, complex)
    shells = [states_with(len(order), particles) for particles in range(len(order) + 1)]
    for states in shells if model.conserves_particles else (np.hstack(shells[::2]), np.hstack(shells[1::2])):
        block = np.ix_(states, states)
        turned[block] = turn[block] @ matrix[block] @ adjoint(turn[block])
    quantities.layout.view(vector, "density_matrix")[:] += quantities.free_elements.of(turned)


def _to_callers_basis(model: AndersonModel, order: Sequence[Mode]) -> Array:
    """Its columns are the states of these orbitals, each made by its creators from the last to the first."""
    states = np.arange(2 ** len(order))
    columns = np.eye(len(states), 1)
    for block, a in reversed(order):
        creator = c_dag(block, a)
        if block in model.rotations:
            u = model.rotations[block]
            creator = from_terms((((True, (block, i)),), complex(u[i, a])) for i in range(len(u)))
        filled = FockOperator(creator, model.orbitals).matrix(states, states) @ columns
        columns = np.stack([columns, filled], axis=2).reshape(len(states), -1)
    return columns


def _contracted(model: AndersonModel, lattice: Lattice, state: Mps) -> Array:
    """<s|ρ|t> where the model's charges agree. The thermal average has no other elements."""
    sites = [k for k, mode in enumerate(lattice.modes) if mode in model.orbitals]
    bits = {site: 1 << k for k, site in enumerate(sites)}
    charges = {site: model.charges[model.modes.index(lattice.modes[site])] for site in sites}
    cut, halves = sites[(len(sites) - 1) // 2] + 1, []
    for side, passed in ((LEFT, range(cut)), (RIGHT, range(len(state) - 1, cut - 1, -1))):
        empty, ahead = np.zeros(1, np.int64), dict(charges)
        environment = {(0, 0): _Channels(empty, empty, {(0, 0): np.ones((1, 1, 1), state.dtype)})}
        for depth, site in enumerate(passed):
            charge = ahead.pop(site, 0)
            closable = _differences(list(ahead.values())) if site in bits else None
            blocks = _blocks(state.tensor(side, depth), 2 if lattice.purified[site] else 1)
            is_fermion = lattice.modes[site] not in model.digits
            environment = _grown(environment, blocks, bits.get(site, 0), charge, closable, is_fermion)
        halves.append(environment)
    matrix = np.zeros((2 ** len(sites),) * 2, state.dtype)
    for (difference, parity), left in halves[LEFT].items():
        if (right := halves[RIGHT].get((negate(difference), parity))) is not None:
            matrix[np.add.outer(left.kets, right.kets), np.add.outer(left.bras, right.bras)] = sum(
                np.tensordot(block, right.blocks[key], ((1, 2), (1, 2)))
                for key, block in left.blocks.items()
                if key in right.blocks
            )
    return matrix


def _differences(charges: Sequence[int]) -> set[int]:
    """Those that modes with these charges can make up for."""
    found = {0}
    for charge in charges:
        found |= {fuse(each, step) for each in found for step in (charge, negate(charge))}
    return found


_Blocks = dict[tuple[int, int], dict[int, tuple[int, Array]]]
"""By outer sector and occupation, and then by the ancilla's state: the inner sector and A[outer, inner]."""


def _blocks(tensor: Tensor, ancilla_states: int) -> _Blocks:
    outer, inner, blocks = tensor.layout.left.dims, tensor.layout.right.dims, _Blocks()
    for i, local, j, offset in tensor.layout.blocks():
        occupation, ancilla = divmod(local, ancilla_states)
        block = tensor.data[offset : offset + outer[i] * inner[j]].reshape(outer[i], inner[j])
        blocks.setdefault((i, occupation), {})[ancilla] = j, block
    return blocks


def _grown(
    environment: _Environment,
    blocks: _Blocks,
    bit: int,
    charge: int,
    closable: set[int] | None,
    is_fermion: bool,
) -> _Environment:
    """One site further in. That of a bath has no `bit` or `charge`, and leaves all differences `closable`."""
    sources: dict[_Difference, list[tuple[_Channels, Sequence[tuple[int, int, int]]]]] = {}
    for (difference, parity), channels in environment.items():
        if closable is None:
            sources[difference, parity] = [(channels, [(0, 0, 1), (1, 1, 1 - 2 * parity * is_fermion)])]
            continue
        for s, t in product((0, 1), repeat=2):
            if (following := fuse(difference, (0, charge, negate(charge))[s - t])) in closable:
                sources.setdefault((following, parity ^ s ^ t), []).append((channels, [(s, t, 1)]))
    grown = {}
    for key, parts in sources.items():
        kets = np.concatenate([channels.kets + bit * steps[0][0] for channels, steps in parts])
        bras = np.concatenate([channels.bras + bit * steps[0][1] for channels, steps in parts])
        grown[key], stop = _Channels(kets, bras, {}), 0
        for channels, steps in parts:
            span = slice(stop, stop := stop + len(channels.kets))
            for step in steps:
                _add_step(grown[key], span, channels, blocks, *step)
    return grown


def _add_step(
    out: _Channels, span: slice, old: _Channels, blocks: _Blocks, s: int, t: int, sign: int
) -> None:
    """out[span, a', b'] += sign · ket[a, s, n, a'] old[:, a, b] bra[b, t, n, b']*, with the ancilla n."""
    for (i, j), block in old.blocks.items():
        bras = blocks.get((j, t), {})
        for ancilla, (row, ket) in blocks.get((i, s), {}).items():
            if ancilla not in bras:
                continue
            column, bra = bras[ancilla]
            if (row, column) not in out.blocks:
                out.blocks[row, column] = np.zeros((len(out.kets), ket.shape[1], bra.shape[1]), ket.dtype)
            half = block.reshape(-1, len(bra)) @ (sign * bra.conj())
            out.blocks[row, column][span] += ket.T @ half.reshape(len(block), len(ket), -1)
