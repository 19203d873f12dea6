"""Tables of a retarded interaction or an anomalous Δ, which have neither the sign nor the symmetry of a Δ."""

import numpy as np

from .._validation.arrays import largest
from . import ambiguity
from .columns import check_names, matrices, real_points
from .flavours import Flavours
from .rows import Rows

OTHER_LAYOUTS = ("retarded", "anomalous")

_OFF_MESH = 0.02
"""Of the spacing: how far printing may move one of the lowest frequencies."""
_TAIL = 0.7
"""Over its last octave an interaction leaves less than this. A flat band on the real axis does not."""


def read_matrices(rows: Rows, in_time: bool, check_header: bool) -> Flavours:
    """One matrix on each row. Its elements may be real, also at frequencies."""
    points, (values, roles) = real_points(rows.values[:, 0], in_time), matrices(rows, True)
    ambiguity.check_not_stacked(points, rows.values[:, 1:])
    if check_header:
        check_names(rows.names, ["time" if in_time else "frequency", *roles])
    return Flavours.from_blocks(points, [values])


def is_retarded_interaction(rows: Rows) -> bool:
    """Whether the frequencies are bosonic, and the first element is real, even, and falls without ending.
    Whole numbers may be the index of a Δ, and so are not taken for them."""
    x = rows.values[:, 0].real + rows.values[:, 0].imag
    lowest = np.unique(np.abs(x))[:4]
    if len(lowest) < 4 or not (x % 1).any() or largest(lowest / lowest[1] - np.arange(4)) > _OFF_MESH:
        return False
    count = rows.values.shape[1] - 1
    is_paired = not rows.is_complex[1:].any() and np.sqrt(count) % 1 > 0
    first = (rows.values[:, 1:3] @ [1, 1j] if is_paired else rows.values[:, 1])[np.argsort(np.abs(x))]
    last, before = first[-1].real, first[np.searchsorted(np.sort(np.abs(x)), largest(x) / 2)].real
    is_real = largest(first.imag) <= ambiguity.GROSS * largest(first)
    return bool(is_real and np.abs(first).argmax() == 0 and 0 < abs(last) < _TAIL * abs(before))
