"""Matrix product states in mixed canonical form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike

from .._errors import NumericalError
from ._kernel import Layout, Leg
from .charges import Sites, fuse
from .decompositions import svd
from .tensor import Array, Tensor, unit_leg

LEFT, RIGHT = 0, 1

Arm = tuple[Tensor, ...]


@dataclass(frozen=True, eq=False)
class Mps:
    """exp(log_norm) times a normalised state with its orthogonality centre on one site.

        A - A - A - C - B - B - B          arms[LEFT]  = the A, from the left end inwards
        |   |   |   |   |   |   |          arms[RIGHT] = the B, from the right end inwards

    The B are stored reversed, so both arms are isometries from (outer bond, state) to the inner bond
    and every routine is written for one direction only. States at several times can share their arms.
    """

    arms: tuple[Arm, Arm]
    center: Tensor
    log_norm: float = 0.0

    def __len__(self) -> int:
        return len(self.arms[LEFT]) + 1 + len(self.arms[RIGHT])

    @property
    def dtype(self) -> np.dtype:
        return self.center.data.dtype

    @property
    def max_bond(self) -> int:
        return max((tensor.layout.right.dim for arm in self.arms for tensor in arm), default=1)

    @property
    def nbytes(self) -> int:
        return sum(tensor.data.nbytes for tensor in (*self.arms[LEFT], self.center, *self.arms[RIGHT]))

    def tensor(self, side: int, depth: int) -> Tensor:
        """The tensor `depth` sites in from one end of the chain, as seen from that end."""
        if depth < len(self.arms[side]):
            return self.arms[side][depth]
        if depth == len(self.arms[side]):
            return self.center if side == LEFT else self.center.reversed()
        return self.arms[1 - side][len(self) - 1 - depth].reversed()

    def end(self, side: int) -> Leg:
        """The bond of dimension one that closes the chain on this side."""
        return self.tensor(side, 0).layout.left

    def with_center(self, data: Array, log_scale: float = 0.0) -> "Mps":
        """The state with exp(log_scale) * data in place of the normalised centre."""
        norm = float(np.linalg.norm(data))
        if not 0 < norm < math.inf:
            raise NumericalError(f"the state has norm {norm}")
        center = Tensor(self.center.layout, data / norm)
        return Mps(self.arms, center, self.log_norm + log_scale + math.log(norm))

    def dense_tensors(self) -> list[Array]:
        """A[left, state, right] for every site, without the norm."""
        return [self.tensor(LEFT, site).dense() for site in range(len(self))]


def assemble(tensors: Sequence[Tensor], center: int, log_norm: float = 0.0) -> Mps:
    """The MPS of tensors, all seen from the left, that are already isometries towards `center`."""
    arms = tuple(tensors[:center]), tuple(tensor.reversed() for tensor in tensors[:center:-1])
    return Mps(arms, tensors[center], log_norm).with_center(tensors[center].data)


def product_state(sites: Sites, vectors: Sequence[Array], center: int, dtype: DTypeLike) -> Mps:
    """The product of one vector per site, each of a definite charge."""
    tensors, charge, log_norm = [], 0, 0.0
    for site, vector in zip(sites, vectors, strict=True):
        norm = np.linalg.norm(vector)
        log_norm += math.log(norm)
        following = fuse(charge, site[int(np.argmax(np.abs(vector)))])
        layout = Layout(unit_leg(charge), site, unit_leg(following))
        tensors.append(Tensor.from_dense(layout, (vector / norm).astype(dtype).reshape(1, -1, 1)))
        charge = following
    return assemble(tensors, center, log_norm)


def from_dense(sites: Sites, arrays: Sequence[Array], center: int) -> Mps:
    """The MPS of dense tensors A[left, state, right] in any gauge.

    Raises ValueError if the state is zero or has no definite charge.
    """
    arrays, log_norm = _right_canonical(arrays)
    tensors: list[Tensor] = []
    leg, carried = unit_leg(0), np.ones((1, 1))
    for site, array in zip(sites, arrays, strict=True):
        matrix = np.tensordot(carried, array, 1).reshape(-1, array.shape[2])
        fused = np.array([fuse(q, s) for q in _index_charges(leg) for s in site], dtype=np.uint64)
        charges, bases = [], []
        # At the last site the values are the amplitudes of the total charges, of which rounding has many.
        floor = 1e-12 if len(tensors) + 1 < len(sites) else 1e-8
        for charge in np.unique(fused):
            u, values, _ = svd(matrix[fused == charge])
            if rank := int(np.sum(values > floor)):
                charges.append(int(charge))
                bases.append(np.zeros((len(matrix), rank), matrix.dtype))
                bases[-1][fused == charge] = u[:, :rank]
        isometry = np.hstack(bases)
        layout = Layout(leg, site, Leg(charges, [basis.shape[1] for basis in bases]))
        tensors.append(Tensor.from_dense(layout, isometry.reshape(leg.dim, len(site), -1)))
        leg, carried = layout.right, isometry.conj().T @ matrix
    if leg.dim > 1:
        raise ValueError("the state has no definite charge")
    tensors[-1] = Tensor(tensors[-1].layout, tensors[-1].data * carried[0, 0])
    for position in range(len(tensors) - 1, center, -1):
        tensors[position - 1], tensors[position] = _shift_left(tensors[position - 1], tensors[position])
    return assemble(tensors, center, log_norm)


def _index_charges(leg: Leg) -> list[int]:
    return [charge for charge, dim in zip(leg.charges, leg.dims, strict=True) for _ in range(dim)]


def _right_canonical(arrays: Sequence[Array]) -> tuple[list[Array], float]:
    out, carried, log_norm = [], np.ones((1, 1)), 0.0
    for array in reversed(arrays):
        q, r = np.linalg.qr((array @ carried).reshape(array.shape[0], -1).T)
        norm = scipy.linalg.norm(r.ravel(), check_finite=False)  # unlike NumPy's, it cannot overflow
        if not np.isfinite(norm):
            raise NumericalError("the state holds a NaN or an infinity")
        if norm == 0:
            raise ValueError("the state is zero")
        out.append(q.T.reshape(-1, array.shape[1], carried.shape[1]))
        carried, log_norm = r.T / norm, log_norm + math.log(norm)
    out[-1] = out[-1] * carried[0, 0]
    return out[::-1], log_norm


def _shift_left(previous: Tensor, center: Tensor) -> tuple[Tensor, Tensor]:
    """Moves the orthogonality centre one site to the left, by a QR decomposition in each sector."""
    leg, array, before = center.layout.left, center.dense(), previous.dense()
    columns = np.array([[fuse(q, s) for s in center.layout.site] for q in leg.charges], dtype=np.uint64)
    right = np.array(_index_charges(center.layout.right), dtype=np.uint64)
    charges, rows, factors = [], [], []
    for k, stop in enumerate(np.cumsum(leg.dims)):
        span, allowed = slice(stop - leg.dims[k], stop), columns[k][:, None] == right
        if allowed.any():
            q, r = np.linalg.qr(array[span][:, allowed].T)
            charges.append(leg.charges[k])
            rows.append(np.zeros((q.shape[1], *allowed.shape), array.dtype))
            rows[-1][:, allowed] = q.T
            factors.append(before[:, :, span] @ r.T)
    bond = Leg(charges, [len(block) for block in rows])
    return (
        Tensor.from_dense(Layout(previous.layout.left, previous.layout.site, bond), np.dstack(factors)),
        Tensor.from_dense(Layout(bond, center.layout.site, center.layout.right), np.concatenate(rows)),
    )
