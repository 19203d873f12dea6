"""From what a TRIQS script hands over to an ImpurityProblem."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._bath.weiss import split_weiss_field
from .._errors import InputError
from .._hybridization.forms import MatsubaraData, TauData
from .._model.bosons import RetardedInteraction
from .._model.operators import as_operator, spell
from .._model.problem import ImpurityProblem
from .._tensors.tensor import Array
from .._validation.arrays import checked_integer, finite_array, largest, positive_number
from .._validation.limits import MAX_ORBITALS, MAX_POINTS, MAX_VALUES, check_limit
from .containers import Structure, backend, kind_of, members, new_dlr_mesh, points, size_of

INPUTS = ("G0_iw", "Delta_iw", "Delta_tau")
FREQUENCIES = ("MeshImFreq", "MeshDLRImFreq")
TIMES = ("MeshImTime", "MeshDLRImTime")

Table = MatsubaraData | TauData


def block_structure(gf_struct: Any) -> list[tuple[str, int]]:
    """From pairs or a dict, of sizes or of the older lists of indices."""
    try:
        pairs = [(a, b) for a, b in (gf_struct.items() if isinstance(gf_struct, Mapping) else gf_struct)]
    except (TypeError, ValueError):
        pairs = []
    names = [name for name, _ in pairs]
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(
            f"gf_struct must pair distinct block names with sizes, as in [('up', 1), ('down', 1)], "
            f"but is {gf_struct!r:.80}"
        )
    structure = [
        (str(name), checked_integer(len(x) if np.ndim(x) else x, f"the size of block {name!r}", 1))
        for name, x in pairs
    ]
    check_limit(sum(size for _, size in structure), MAX_ORBITALS, "orbitals")
    return structure


def check_block_gf(container: Any, what: str, beta: float, structure: Structure) -> None:
    """Scripts may replace the solver's containers by their own."""
    if type(container).__name__ != "BlockGf":
        raise InputError(f"{what} must be a BlockGf, not a {type(container).__name__}; fill it with <<")
    found = {name: g.data.shape[1:] or (1, 1) for name, g in container}
    if found != {name: (size, size) for name, size in structure}:
        raise InputError(f"{what} has the blocks {found}, but gf_struct is {structure}")
    check_mesh(container.mesh, what, beta, structure)


def check_mesh(mesh: Any, what: str, beta: float, structure: Structure) -> None:
    kinds = TIMES if what.endswith("tau") else FREQUENCIES
    if kind_of(mesh) not in kinds or "Fermion" not in str(mesh.statistic):
        raise InputError(f"{what} needs a fermionic {' or '.join(kinds)}")
    if abs(mesh.beta - beta) > 1e-12 * beta:
        raise InputError(f"{what} has beta = {mesh.beta}, but the solver has beta = {beta}")
    check_points(size_of(mesh), f"points in {what}", structure)


def check_points(count: int, what: str, structure: Structure = ()) -> None:
    """Before a function with these blocks is made on so many points."""
    check_limit(count, MAX_POINTS, what)
    check_limit(count * sum(size**2 for _, size in structure), MAX_VALUES, f"matrix elements on all {what}")


def check_pairs(count: int, what: str, structure: Structure) -> None:
    """Likewise for a function of every pair of modes."""
    check_points(count, f"times of {what}", [("", sum(size for _, size in structure))])


def checked_dlr_mesh(beta: float, statistic: str, **cutoffs: Any) -> Any:
    """`cutoffs` are the energy and the precision, under the caller's names."""
    energy, precision = cutoffs
    if not backend().is_triqs:
        raise InputError(f"{energy} and {precision} need the DLR meshes of TRIQS")
    w_max, eps = (positive_number(x, name) for name, x in cutoffs.items())
    if eps >= 1:
        raise InputError(f"{precision} must be below 1, not {eps:g}")
    try:
        return new_dlr_mesh(beta, w_max, eps, statistic)
    except RuntimeError as error:  # its memory grows with beta * w_max
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"TRIQS cannot make a DLR mesh with {energy} = {w_max:g}: {cause}") from None


def fingerprint(container: Any) -> str:
    """Changes whenever the data do. It is empty for zero, on whatever mesh."""
    parts = [g.data for g in members(container)]
    return hashlib.sha256(b"".join(x.tobytes() for x in parts)).hexdigest() if any(map(np.any, parts)) else ""


def choose_input(written: list[str], last: str, has_levels: bool, delta_interface: bool) -> str:
    """Which of INPUTS to read, given those written since the last solve and the one read then."""
    deltas = [name for name in written if name != "G0_iw"]
    if not delta_interface and "G0_iw" in written and not (has_levels and deltas):
        return "G0_iw"
    if not has_levels:
        if delta_interface or deltas or last not in ("", "G0_iw"):
            raise InputError("solve needs h_loc0 when the input is Delta_tau or Delta_iw")
        return "G0_iw"
    if len(deltas) > 1 or written and not delta_interface and written != deltas:
        raise InputError(f"{' and '.join(written)} have been set: set only the one that is the input")
    if written and not deltas:
        raise InputError("G0_iw has been set, but delta_interface=True reads Delta_tau or Delta_iw")
    return deltas[0] if deltas else "Delta_tau" if last == "Delta_tau" else "Delta_iw"


def level_matrices(h_loc0: Any, structure: Structure) -> dict[str, Array]:
    """From an operator, a list of matrices in the order of the blocks, or a dict of them."""
    if isinstance(h_loc0, list | tuple | np.ndarray | Mapping):
        names = list(h_loc0) if isinstance(h_loc0, Mapping) else list(dict(structure))
        if len(h_loc0) != len(structure) or set(names) != set(dict(structure)):
            raise InputError(f"h_loc0 must have one matrix for each of the blocks {list(dict(structure))}")
        given = h_loc0 if isinstance(h_loc0, Mapping) else dict(zip(names, h_loc0, strict=True))
        matrices = {name: np.atleast_2d(finite_array(given[name], "h_loc0")) for name, _ in structure}
        for name, size in structure:
            if matrices[name].shape != (size, size):
                raise InputError(f"h_loc0 of block {name!r} must be a {size} x {size} matrix")
        return matrices
    try:
        terms = {monomial: value for monomial, value in as_operator(h_loc0) if monomial}
    except InputError as error:
        raise InputError(f"h_loc0: {error}") from None
    matrices = {
        name: np.array(
            [[terms.pop(((True, (name, i)), (False, (name, j))), 0.0) for j in range(n)] for i in range(n)]
        )
        for name, n in structure
    }
    if terms:
        raise InputError(
            f"h_loc0 has the term {spell(next(iter(terms)))}, which is no c_dag*c within one of the blocks "
            f"{structure}"
        )
    return matrices


def read_problem(
    container: Any,
    source: str,
    beta: float,
    structure: Structure,
    settings: Mapping[str, Any],
    retarded: Sequence[RetardedInteraction] = (),
) -> ImpurityProblem:
    """`source` is the name in INPUTS under which the script filled `container`."""
    if settings["h_int"] is None:
        raise InputError("solve needs h_int; pass h_int=0 for no interaction")
    levels = {} if settings["h_loc0"] is None else level_matrices(settings["h_loc0"], structure)
    delta: dict[str, Table] = {}
    splits: dict[tuple[str, bytes], tuple[Array, MatsubaraData]] = {}  # degenerate blocks share one
    for name, size in structure:
        g = container[name]
        try:
            if source != "G0_iw":
                delta[name] = _table(g)
            else:
                key = fingerprint(g), levels[name].tobytes() if name in levels else b""
                if key not in splits:
                    splits[key] = split_weiss_field(points(g.mesh), g.data, levels.get(name))
                found, delta[name] = splits[key]
                small = (np.abs(found) < settings["off_diag_threshold"]) & ~np.eye(size, dtype=bool)
                levels[name] = np.where(small, 0, found)
        except InputError as error:
            raise InputError(f"{source}[{name!r}]: {error}") from None
        if largest(levels[name].imag) <= settings["imag_threshold"]:
            levels[name] = levels[name].real
        delta[name] = _real_within(delta[name], settings["imag_threshold"])
    return ImpurityProblem(beta, levels, settings["h_int"], delta, retarded=retarded)


def _table(g: Any) -> Table:
    if kind_of(g.mesh) == "MeshDLRImTime":  # too few times to fit, but enough to transform
        g = backend().gf.make_gf_dlr_imfreq(backend().gf.make_gf_dlr(g))
    return (TauData if kind_of(g.mesh) in TIMES else MatsubaraData)(points(g.mesh), g.data)


def _real_within(delta: Table, threshold: float) -> Table:
    """A real bath gives a symmetric Δ on either axis."""
    symmetric = (delta.values + delta.values.swapaxes(1, 2)) / 2
    if largest(delta.values - symmetric) > threshold:
        return delta
    return TauData(delta.tau, symmetric) if isinstance(delta, TauData) else type(delta)(delta.iw, symmetric)
