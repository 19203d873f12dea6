"""Exchange of states and operators with quimb, which is imported only when one is handed over."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._tensors.mps import Mps
from .._tensors.tensor import Array
from .._validation.arrays import finite_array, real_if_possible


def _quimb() -> Any:
    try:
        import quimb.tensor
    except ImportError as error:
        raise ImportError("evolve needs quimb: pip install 'lognmps_solver[quimb]'") from error
    return quimb.tensor


def read_operator(operator: Any) -> list[Array]:
    """W[left, right, bra, ket] of every site. quimb's upper index is the bra."""
    if not isinstance(operator, _quimb().MatrixProductOperator):
        raise InputError(f"hamiltonian must be a quimb MatrixProductOperator, not {type(operator).__name__}")
    physical = [(operator.upper_ind(site), operator.lower_ind(site)) for site in range(operator.L)]
    arrays = _site_arrays(operator, physical, "hamiltonian")
    factor = np.power(10.0, operator.exponent / len(arrays))
    return [array * factor for array in arrays]


def read_state(state: Any) -> tuple[list[Array], float]:
    """A[left, state, right] of every site, and the log of the factor that quimb keeps beside them."""
    if not isinstance(state, _quimb().MatrixProductState):
        raise InputError(f"state must be a quimb MatrixProductState, not {type(state).__name__}")
    arrays = _site_arrays(state, [(state.site_ind(site),) for site in range(state.L)], "state")
    return [array.swapaxes(1, 2) for array in arrays], float(state.exponent * np.log(10))


def write_state(state: Mps, like: Any) -> Any:
    """The normalised state, with the index and tag names of the quimb state `like`."""
    arrays = state.dense_tensors()
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0]
    return _quimb().MatrixProductState(
        arrays, shape="lpr", site_ind_id=like.site_ind_id, site_tag_id=like.site_tag_id
    )


def _site_arrays(network: Any, physical: list[Any], what: str) -> list[Array]:
    """array[left, right, *physical] of every site. Neighbours may share any number of indices, or none."""
    finite_array(network.exponent, f"the exponent of {what}")
    tags = [network.site_tag(site) for site in range(network.L)]
    if missing := [site for site, tag in enumerate(tags) if tag not in network.tag_map]:
        raise InputError(f"{what} has no tensor on site {missing[0]}")
    if sorted(tid for tag in tags for tid in network.tag_map[tag]) != sorted(network.tensor_map):
        raise InputError(f"every tensor of {what} must belong to exactly one site")
    tensors = [_quimb().tensor_contract(*network.select_tensors(tag), preserve_tensor=True) for tag in tags]
    shared = ([name for name in a.inds if name in b.inds] for a, b in zip(tensors, tensors[1:], strict=False))
    bonds, arrays = [[], *shared, []], []
    for site, (tensor, names) in enumerate(zip(tensors, physical, strict=True)):
        order = [*bonds[site], *bonds[site + 1], *names]
        if sorted(order) != sorted(tensor.inds):
            raise InputError(
                f"{what} must be an open chain, but is cyclic or has a stray index on site {site}"
            )
        array = finite_array(tensor.transpose(*order).data, f"site {site} of {what}")
        left = int(np.prod(array.shape[: len(bonds[site])]))
        arrays.append(real_if_possible(array.reshape(left, -1, *array.shape[-len(names) :])))
    return arrays
