"""Reads an impurity problem from an archive written by TRIQS, without TRIQS."""

import math
from dataclasses import dataclass

import numpy as np

from .._bath.weiss import split_weiss_field
from .._errors import InputError
from .._hybridization.forms import MatsubaraData, TauData
from .._hybridization.frequencies import matsubara
from .._model.operators import Mode, Operator, from_terms, spell
from .._model.problem import ImpurityProblem
from .._storage.hdf5_reader import Node, decoded, opened
from .._storage.text import FilePath, located
from .._validation.arrays import positive_number
from .._validation.limits import MAX_ORBITALS, MAX_POINTS, MAX_TERMS, MAX_VALUES, check_limit

DELTAS = ("Delta_iw", "Delta_tau")
"""In order of preference."""


@dataclass(frozen=True)
class StoredGf:
    beta: float
    data: MatsubaraData | TauData


def read_archive(path: FilePath, group: str = "/") -> ImpurityProblem:
    """The problem in `group`: h_int, and h_loc0 with a Δ or else G0_iw."""
    with opened(path) as root:
        node = root[group]
        source = next((key for key in DELTAS if key in node and "h_loc0" in node), "G0_iw")
        if "h_int" not in node or source not in node:
            raise InputError(
                "an archive must hold h_int, and either G0_iw or h_loc0 with Delta_iw or Delta_tau, "
                f"but {node.name} holds {node.listing()}"
            )
        h_int, blocks = _operator(node["h_int"]), _block_gf(node[source])
        sizes = {name: gf.data.values.shape[1] for name, gf in blocks.items()}
        check_limit(sum(sizes.values()), MAX_ORBITALS, "orbitals")
        h_loc0 = {} if source == "G0_iw" else _levels(node["h_loc0"], sizes)
    betas = sorted({gf.beta for gf in blocks.values()})
    if not math.isclose(betas[0], betas[-1], rel_tol=1e-12):
        raise InputError(f"the blocks of {source} have different beta: {betas}")
    delta = {name: gf.data for name, gf in blocks.items()}
    if source == "G0_iw":
        for name, gf in blocks.items():
            with located(f"G0_iw[{name!r}]"):
                if not isinstance(gf.data, MatsubaraData):
                    raise InputError("it must be on a mesh of frequencies, not of times")
                h_loc0[name], delta[name] = split_weiss_field(gf.data.iw, gf.data.values)
    return ImpurityProblem(betas[0], h_loc0, h_int, delta)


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


def _gf(node: Node) -> StoredGf:
    mesh, shape = node["mesh"], node["data"].shape
    check_limit(max(shape, default=0), MAX_POINTS, f"points in {node.name}")
    check_limit(math.prod(shape) // 2, MAX_VALUES, f"values in {node.name}")
    kind = mesh.format or node.format.replace("Gf", "Mesh")
    if kind not in ("MeshImFreq", "MeshImTime", "MeshDLRImFreq", "MeshDLRImTime"):
        raise InputError(f"{node.name} must be on Matsubara frequencies or imaginary times, not on {kind!r}")
    domain = mesh["domain" if "domain" in mesh else "."]
    beta = positive_number(domain["beta"].number(), f"{domain.name}/beta")
    if domain["statistic"].text() not in ("F", "Fermion"):
        raise InputError(f"{node.name} must be on a fermionic mesh")
    values = node["data"].numbers()
    with located(node.name):
        if not values.ndim:
            raise InputError("its data must be an array")
        if kind.endswith("Freq"):
            return StoredGf(
                beta, MatsubaraData(1j * matsubara(beta, _indices(mesh, kind, len(values))), values)
            )
        return StoredGf(beta, TauData(beta * _fractions(mesh, kind, len(values)), values))


def _check_size(mesh: Node, count: int) -> None:
    stated = mesh["n_tau" if "n_tau" in mesh else "size"].number()
    if stated != count:
        raise InputError(f"its mesh has {stated:g} points, but its data have {count}")


def _indices(mesh: Node, kind: str, count: int) -> np.ndarray:
    """The n of each ω_n."""
    if kind == "MeshDLRImFreq":
        return mesh["dlr_if/if"].numbers()
    _check_size(mesh, count)
    if any(key in mesh and mesh[key].number() for key in ("positive_freq_only", "start_at_0")):
        return np.arange(count)
    if count % 2:
        raise InputError(f"a mesh of both signs needs an even number of frequencies, not {count}")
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
