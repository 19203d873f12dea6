"""What the Heisenberg benchmarks share: the model, timed runs, the overlap error, and TeNPy as a peer."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lognmps_solver._evolution.trajectory import Stepping, trajectory
from lognmps_solver._tensors import mpo, mps
from lognmps_solver._tensors.charges import pack
from lognmps_solver._tensors.overlaps import matrix_elements

CUTOFF = 1e-10
HAVE_TENPY = importlib.util.find_spec("tenpy") is not None
UP_DOWN = [pack([1]), pack([-1])]


def heisenberg(length: int, scale: float = 1.0, constant: float = 0.0) -> mpo.Mpo:
    """constant + scale * sum of S(j) . S(j + 1), with the total Sz as a charge."""
    alphabet = [np.eye(2), np.diag([0.5, -0.5]), np.eye(2, k=1), np.eye(2, k=-1)]
    terms = [
        (scale * coupling, [0] * j + pair + [0] * (length - j - 2))
        for j in range(length - 1)
        for coupling, pair in ((1.0, [1, 1]), (0.5, [2, 3]), (0.5, [3, 2]))
    ]
    return mpo.from_products([UP_DOWN] * length, alphabet, [*terms, (constant, [0] * length)], float)


def neel(length: int) -> mps.Mps:
    return mps.product_state(
        [UP_DOWN] * length, [np.eye(2)[j % 2] for j in range(length)], length // 2, float
    )


def timed_states(length: int, times: np.ndarray, stepping: Stepping) -> Iterator[tuple[mps.Mps, float]]:
    """The state at each of the rising `times`, and the CPU seconds that it took to get there."""
    seconds, start = 0.0, time.process_time()
    for step in trajectory(heisenberg(length), neel(length), times, stepping):
        seconds += time.process_time() - start
        for state in step.outputs.values():
            yield state, seconds
        start = time.process_time()


def overlap_error(state: mps.Mps, reference: mps.Mps) -> float:
    """sqrt(1 - <state|reference>) of the normalised states, whatever their sign."""
    identity = mpo.Mpo([np.eye(2)[None, None]] * len(state), float)
    return float(np.sqrt(abs(1 - abs(matrix_elements([identity], [state], [reference])[0, 0]))))


def tenpy_chain(length: int) -> tuple[Any, Any]:
    """TeNPy's model and Néel state."""
    from tenpy.models.xxz_chain import XXZChain
    from tenpy.networks.mps import MPS

    model = XXZChain({"L": length, "Jxx": 1.0, "Jz": 1.0, "hz": 0.0, "bc_MPS": "finite"})
    state = MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    return model, state


def tenpy_truncation(max_bond: int = 2000) -> dict:
    return {"chi_max": max_bond, "svd_min": 1e-14, "trunc_cut": CUTOFF**0.5}


def tenpy_tdvp(model: Any, state: Any, max_bond: int = 2000) -> Callable[[float], None]:
    """A function that advances TeNPy's `state` by one imaginary step of two-site TDVP.

    Two changes are in TeNPy's favour: the numbers stay real, and its local solves stop at 1e-7, not 1e-14.
    """
    from tenpy.algorithms.tdvp import TwoSiteTDVPEngine

    class RealEngine(TwoSiteTDVPEngine):
        def _krylov_evolve(self, hamiltonian: Any, theta: Any, dt: complex) -> Any:
            return super()._krylov_evolve(hamiltonian, theta, dt.real)

    lanczos = {"normalize": True, "P_tol": 1e-7}
    options = {"trunc_params": tenpy_truncation(max_bond), "lanczos_params": lanczos, "max_dt": np.inf}
    engine = RealEngine(state, model, options)
    return lambda step: engine.evolve(1, -1j * step)


def from_tenpy(state: Any) -> mps.Mps:
    arrays = []
    for j, site in enumerate(state.sites):
        array = state.get_B(j, form=None).transpose(["vL", "p", "vR"]).to_ndarray()
        arrays.append(array[:, site.state_indices(["up", "down"])])
    # After a sweep, the centre is among the first two sites and its Schmidt values are kept apart.
    if state.form[0] == (1.0, 0.0):
        arrays[0] = arrays[0] * state.get_SR(0)
    return mps.from_dense([UP_DOWN] * state.L, arrays, state.L // 2)


def to_tenpy(model: Any, state: mps.Mps) -> Any:
    """The state in TeNPy's canonical form, truncated to the cutoff."""
    from tenpy.networks.mps import MPS

    sites = model.lat.mps_sites()
    order = np.argsort(sites[0].state_indices(["up", "down"]))
    arrays = [array.swapaxes(0, 1)[order] for array in state.dense_tensors()]
    converted = MPS.from_Bflat(sites, arrays, permute=False, form=None, unit_cell_width=len(sites))
    converted.canonical_form()
    converted.compress_svd(tenpy_truncation())
    return converted
