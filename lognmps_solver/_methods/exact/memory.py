"""The memory that a diagonalisation takes, from the sizes of its sectors."""

from collections.abc import Sequence

import numpy as np

from ..._accuracy.costs import peak_bytes
from ..._evolution.effort import Effort
from ..._measure.quantities import Quantities
from ..._model.anderson import AndersonModel

STRIP = 64
"""Thermal states whose transitions are held at once. Narrower matrices multiply more slowly."""
_BOLTZMANN_ELEMENTS = 2**23
"""Of exp(-βH) at all the temperatures that are held at once. Every further batch builds the operators anew,
which up to 12 modes takes a scan of ten temperatures."""
_COPIES = 4
"""Of the largest sector's matrix, beside the eigenvectors: LAPACK's input, its copy, and two of workspace.
Forming exp(-βH) and tracing out the bath take no more."""
_PARTS = 3
"""For each spin-orbital, the operators whose transitions are needed: c, [c, h_int] and the hybridised c."""
_SPARSE_BYTES = 20
"""For each term of H or a correlator, and each state. A term is in two commutators, each of which acts on at
most a quarter of the states; an entry has 20 bytes, and is held for the particle number and for a sector."""
_SCRATCH_BYTES = 1e8
"""The terms of the operators as Python objects, and the temporary arrays of a `FockOperator`."""


def temperatures_at_once(elements: int) -> int:
    """Given the elements of exp(-βH) for one particle number."""
    return max(_BOLTZMANN_ELEMENTS // elements, 1)


def bytes_needed(model: AndersonModel, quantities: Quantities, sizes: Sequence[Sequence[int]]) -> float:
    """The peak of the process, at any temperature. `sizes` are those of each particle number's sectors."""
    item, largest = np.dtype(model.dtype).itemsize, max(map(max, sizes))
    elements = [sum(size**2 for size in sectors) for sectors in sizes]
    boltzmann = max(each * min(temperatures_at_once(each), len(quantities.betas)) for each in elements)
    probes = [operator for pair in quantities.correlators for operator in pair]
    terms = sum(1 for operator in (model.hamiltonian, *probes) for _ in operator)
    # A strip is still held while the next is made, and a correlator can be complex in a real model.
    strips = 2 * largest * STRIP * (item * _PARTS * len(model.orbitals) + 16 * len(probes))
    passing = max(item * (_COPIES * largest**2 + boltzmann), strips)
    sparse = _SPARSE_BYTES * terms * max(map(sum, sizes))
    return peak_bytes(Effort()) + _SCRATCH_BYTES + item * sum(elements) + passing + sparse
