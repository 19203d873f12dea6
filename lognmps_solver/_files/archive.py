"""Reads an impurity problem from an archive written by TRIQS, without TRIQS."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._bath.weiss import split_weiss_field
from .._errors import InputError
from .._hybridization.forms import MatsubaraData, TauData
from .._hybridization.frequencies import matsubara
from .._model.bosons import RetardedInteraction
from .._model.ctseg_action import ABSENT, block_rows, tabulated, transverse
from .._model.operators import Mode, Operator, c, c_dag, from_terms, n, spell
from .._model.problem import ImpurityProblem
from .._storage.hdf5_reader import Node, decoded, opened
from .._storage.text import FilePath, located
from .._validation.arrays import finite_array, largest, positive_number
from .._validation.limits import MAX_ORBITALS, MAX_POINTS, MAX_TERMS, MAX_VALUES, check_limit

DELTAS = ("Delta_iw", "Delta_tau")
"""In order of preference."""

_IN_SOLVER = {
    "h_int": "solve_params/h_int",
    "h_loc0": "solve_params/h_loc0",
    "Delta_tau": "inputs/Delta",
    "D0_tau": "inputs/D0t",
    "Jperp_tau": "inputs/Jperpt",
}
"""Where a stored solver of CT-SEG 3.3 has each entry."""


@dataclass(frozen=True)
class StoredGf:
    beta: float
    data: MatsubaraData | TauData


class _Entries:
    """Those of a group, or of the solver that it is."""

    def __init__(self, group: Node) -> None:
        self.group, self._is_solver = group, "inputs" in group and "solve_params" in group

    def __contains__(self, key: str) -> bool:
        if key in self.group or not self._is_solver or key not in _IN_SOLVER:
            return key in self.group
        folder, name = _IN_SOLVER[key].split("/")
        return name in self.group[folder]

    def __getitem__(self, key: str) -> Node:
        return self.group[key if key in self.group else _IN_SOLVER[key]]


def read_archive(path: FilePath, group: str = "/") -> ImpurityProblem:
    """The problem in `group`: h_int, and h_loc0 with a Δ or else G0_iw, and any retarded interactions."""
    with opened(path) as root:
        node = _Entries(root[group])
        source = next((key for key in DELTAS if key in node and "h_loc0" in node), "G0_iw")
        if "h_int" not in node or source not in node:
            raise InputError(
                "an archive must hold h_int, and either G0_iw or h_loc0 with Delta_iw or Delta_tau, "
                f"but {node.group.name} holds {node.group.listing()}"
            )
        h_int, blocks = _operator(node["h_int"]), _block_gf(node[source])
        sizes = {name: gf.data.values.shape[1] for name, gf in blocks.items()}
        check_limit(sum(sizes.values()), MAX_ORBITALS, "orbitals")
        h_loc0 = {} if source == "G0_iw" else _levels(node["h_loc0"], sizes)
        betas = sorted({gf.beta for gf in blocks.values()})
        if not math.isclose(betas[0], betas[-1], rel_tol=1e-12):
            raise InputError(f"the blocks of {source} have different beta: {betas}")
        retarded = _retarded(node, sizes, betas[0])
    delta = {name: gf.data for name, gf in blocks.items()}
    if source == "G0_iw":
        for name, gf in blocks.items():
            with located(f"G0_iw[{name!r}]"):
                if not isinstance(gf.data, MatsubaraData):
                    raise InputError("it must be on a mesh of frequencies, not of times")
                h_loc0[name], delta[name] = split_weiss_field(gf.data.iw, gf.data.values)
    return ImpurityProblem(betas[0], h_loc0, h_int, delta, retarded=retarded)


def read_retarded(
    path: FilePath, group: str, sizes: dict[str, int], beta: float
) -> list[RetardedInteraction]:
    """Those in `group`, for a problem with these blocks."""
    with opened(path) as root:
        node = _Entries(root[group])
        if not any(key in node for key in ("D0_tau", "D0_iw", "Jperp_tau")):
            raise InputError(
                f"{node.group.name} has no D0_tau, D0_iw or Jperp_tau, but {node.group.listing()}"
            )
        return _retarded(node, sizes, beta)


def read_delta(path: FilePath, entry: str | None, block: str) -> StoredGf:
    """One block of the BlockGf at `entry`, or the single Gf there."""
    with opened(path) as root:
        node = root[entry or next((key for key in DELTAS if key in root), DELTAS[0])]
        return _gf(node if _is_gf(node) else node[block])


def _is_gf(node: Node) -> bool:
    return "mesh" in node and "data" in node and not node["data"].is_group


def _block_gf(node: Node) -> dict[str, StoredGf]:
    if not node.is_group or _is_gf(node):
        raise InputError(f"{node.name} must be a BlockGf, whose block names h_int refers to")
    if "block_names" not in node:
        check_limit(len(node), MAX_ORBITALS + 3, "blocks")
        names = [key for key in node if not key.startswith("__")]
    elif (listed := node["block_names"]).is_group:
        check_limit(len(listed), MAX_ORBITALS, "blocks")
        names = [listed[str(k)].text() for k in range(len(listed))]
    else:
        check_limit(math.prod(listed.shape), MAX_ORBITALS, "blocks")
        names = [decoded(name) for name in listed.read().ravel()]
    if not names:
        raise InputError(f"{node.name} has no blocks")
    return {name: _gf(node[name]) for name in names}


def _retarded(node: _Entries, sizes: dict[str, int], beta: float) -> list[RetardedInteraction]:
    modes = [(block, i) for block, size in sizes.items() for i in range(size)]
    found: list[RetardedInteraction] = []
    for key in ("D0_iw", "D0_tau"):  # in order of preference
        if key in node and not found and (table := _densities_table(node[key], sizes, beta)):
            with located(node[key].name):
                found.append(tabulated(tuple(n(*mode) for mode in modes), *table, beta))
    if "Jperp_tau" in node and (table := _bosonic(node["Jperp_tau"], (1, 1), beta)):
        if len(modes) != 2:
            raise InputError(f"Jperp_tau needs one orbital with two spins, not {len(modes)} modes")
        with located(node["Jperp_tau"].name):
            found.append(transverse(c_dag(*modes[0]) * c(*modes[1]), *table, beta))
    return found


def _densities_table(node: Node, sizes: dict[str, int], beta: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The points and the symmetric matrices over all modes of a Block2Gf, unless it vanishes."""
    if not node.is_group or _is_gf(node):
        raise InputError(f"{node.name} must be a Block2Gf, with a part for each pair of blocks")
    if "block_names1" in node and len(node["block_names1"]) != len(sizes):
        raise InputError(
            f"{node.name} has {len(node['block_names1'])} blocks, but the problem has {list(sizes)}"
        )
    rows = block_rows(sizes)
    parts = {(a, b): _bosonic(node[f"{a}_{b}"], (sizes[a], sizes[b]), beta) for a, b in product(sizes, sizes)}
    if not (present := {pair: part for pair, part in parts.items() if part}):
        return None
    x, total = next(iter(present.values()))[0], sum(sizes.values())
    check_limit(len(x) * total**2, MAX_VALUES, f"values in {node.name}")
    values = np.zeros((len(x), total, total))
    for (a, b), (points, part) in present.items():
        if not np.array_equal(points, x):
            raise InputError(f"the parts of {node.name} are on different meshes")
        values[:, rows[a], rows[b]] = part
    return x, (values + values.swapaxes(1, 2)) / 2


def _bosonic(node: Node, shape: tuple[int, int], beta: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The points and the real values of a Gf, unless it vanishes."""
    own, x, values = _samples(node, bosonic=True)
    if largest(values := finite_array(values, node.name).real) <= ABSENT:
        return None
    if not math.isclose(own, beta, rel_tol=1e-6):
        raise InputError(f"{node.name} belongs to beta = {own:.9g}, but the problem has {beta:.9g}")
    if (values.shape[1:] or (1, 1)) != shape:
        raise InputError(f"{node.name} must hold matrices of shape {shape}, not {values.shape[1:]}")
    return x, values.reshape(-1, *shape)


def _gf(node: Node) -> StoredGf:
    beta, x, values = _samples(node, bosonic=False)
    with located(node.name):
        return StoredGf(beta, (MatsubaraData if np.iscomplexobj(x) else TauData)(x, values))


def _samples(node: Node, bosonic: bool) -> tuple[float, np.ndarray, np.ndarray]:
    """β, the imaginary frequencies or the times, and the values."""
    mesh, shape = node["mesh"], node["data"].shape
    check_limit(max(shape, default=0), MAX_POINTS, f"points in {node.name}")
    check_limit(math.prod(shape) // 2, MAX_VALUES, f"values in {node.name}")
    kind = mesh.format or node.format.replace("Gf", "Mesh")
    if kind not in ("MeshImFreq", "MeshImTime", "MeshDLRImFreq", "MeshDLRImTime"):
        raise InputError(f"{node.name} must be on Matsubara frequencies or imaginary times, not on {kind!r}")
    domain = mesh["domain" if "domain" in mesh else "."]
    beta = positive_number(domain["beta"].number(), f"{domain.name}/beta")
    if domain["statistic"].text() not in (("B", "Boson") if bosonic else ("F", "Fermion")):
        raise InputError(f"{node.name} must be on a {'bosonic' if bosonic else 'fermionic'} mesh")
    values = node["data"].numbers()
    with located(node.name):
        if not values.ndim:
            raise InputError("its data must be an array")
        if kind.endswith("Freq"):
            return (
                beta,
                1j * matsubara(beta, _indices(mesh, kind, len(values), bosonic) - bosonic / 2),
                values,
            )
        return beta, beta * _fractions(mesh, kind, len(values)), values


def _check_size(mesh: Node, count: int) -> None:
    stated = mesh["n_tau" if "n_tau" in mesh else "size"].number()
    if stated != count:
        raise InputError(f"its mesh has {stated:g} points, but its data have {count}")


def _indices(mesh: Node, kind: str, count: int, bosonic: bool) -> np.ndarray:
    """The n of each ω_n."""
    if kind == "MeshDLRImFreq":
        return mesh["dlr_if/if"].numbers()
    _check_size(mesh, count)
    if any(key in mesh and mesh[key].number() for key in ("positive_freq_only", "start_at_0")):
        return np.arange(count)
    if count % 2 != bosonic:
        parity = "odd" if bosonic else "even"
        raise InputError(f"a mesh of both signs needs an {parity} number of frequencies, not {count}")
    return np.arange(count) - count // 2


def _fractions(mesh: Node, kind: str, count: int) -> np.ndarray:
    """Each τ/β. DLR nodes in the upper half are stored as negative distances from β."""
    if kind == "MeshDLRImTime":
        nodes = mesh["dlr_it/it"].numbers()
        return np.where(nodes < 0, 1 + nodes, nodes)
    _check_size(mesh, count)
    if "kind" in mesh and mesh["kind"].number() != 1:
        raise InputError("its mesh must include both τ = 0 and τ = β")
    return np.linspace(0, 1, count)


def _mode(indices: np.ndarray) -> Mode:
    """Each index is stored behind a letter for its type."""
    words = [word[1:] for word in map(decoded, np.ravel(indices)) if word]
    if len(words) != 2 or not words[1].isdecimal():
        raise InputError(f"operators must have a block name and an orbital number as indices, not {words}")
    return words[0], int(words[1])


def _operator(node: Node) -> Operator:
    labels = node.attribute("fundamental_operator_set")
    if node.is_group or labels is None:
        raise InputError(f"{node.name} must be a TRIQS Operator")
    check_limit(math.prod(node.shape), MAX_TERMS, f"terms in {node.name}")
    table = node.read().ravel()
    with located(node.name):
        modes, terms = [_mode(row) for row in labels], []
        for row in table:
            signed = [int(k) for k in row["op_indices"] if k]
            if any(abs(k) > len(modes) for k in signed):
                raise InputError("a term refers to an orbital that the operator does not list")
            # Only the lowest byte of the flag is defined.
            value = complex(row["re"], 0 if int(row["is_real"]) & 0xFF else row["im"])
            terms.append((tuple((k > 0, modes[abs(k) - 1]) for k in signed), value))
    return from_terms(terms)


def _levels(node: Node, sizes: dict[str, int]) -> dict[str, np.ndarray]:
    """h_loc0 from an Operator, or from a list or dict of matrices."""
    if node.is_group:
        by_name = node.format == "Dict" or (not node.format and all(name in node for name in sizes))
        if len(node) != len(sizes):
            raise InputError(f"h_loc0 has {len(node)} matrices, but Δ has the blocks {list(sizes)}")
        return {name: node[name if by_name else str(k)].numbers() for k, name in enumerate(sizes)}
    levels = {name: np.zeros((size, size), dtype=complex) for name, size in sizes.items()}
    for monomial, value in _operator(node):
        if not monomial:  # a constant is no level
            continue
        (block, i), (other, j) = monomial[0][1], monomial[-1][1]
        if [dagger for dagger, _ in monomial] != [True, False] or block != other:
            raise InputError(f"h_loc0 may only hold terms c† c within a block, but has {spell(monomial)}")
        if max(i, j) >= sizes.get(block, 0):
            raise InputError(f"h_loc0 has the term {spell(monomial)}, but Δ has the blocks {sizes}")
        levels[block][i, j] += value
    return levels
