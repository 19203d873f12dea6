"""CT-SEG's matrices of density interactions, and the polarisation and screening that follow from <nn>."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import simpson

from .._errors import ConvergenceWarning, InputError
from .._model.operators import as_operator, spell
from .._results.result import Result
from .._tensors.tensor import Array
from .._validation.arrays import finite_array, real_if_possible
from .containers import kind_of, modes_in, new_dlr_mesh, new_gf, new_mesh, points, size_of
from .measurements import modes_of, pair_label
from .reading import block_structure, check_points
from .retarded import d0_iw


def build_color_tables(gf_struct: Any) -> tuple[list[str], list[int], list[int]]:
    """For each spin-orbital: its block, its index there, and its orbital, counted within its spin.

    A block has spin up if its name begins with "up", and else spin down.
    """
    modes = modes_in(block_structure(gf_struct))
    up = [name.startswith("up") for name, _ in modes]
    return [name for name, _ in modes], [i for _, i in modes], [up[:k].count(x) for k, x in enumerate(up)]


def extract_u_tensor_from_h_int(h_int: Any, gf_struct: Any, return_4idx: bool = False) -> Array:
    """The matrix U of h_int = ½ Σ U_ab n_a n_b, over all spin-orbitals. Any other term is an error.

    With `return_4idx` it is a tensor over the orbitals: U_ijij is the interaction of opposite spins, and
    U_ijji = U_iijj is by how much that of equal spins is less.
    """
    blocks, indices, _ = build_color_tables(gf_struct)
    places = {mode: k for k, mode in enumerate(zip(blocks, indices, strict=True))}
    matrix = np.zeros((len(places),) * 2, complex)
    for monomial, value in as_operator(h_int):
        match monomial:
            case ((True, a), (True, b), (False, c), (False, d)) if (a, b) == (d, c) and {a, b} <= set(places):
                matrix[places[a], places[b]] = matrix[places[b], places[a]] = value
            case (_, *_):
                raise InputError(f"h_int has the term {spell(monomial)}, which is no n*n within gf_struct")
    return _tensor(matrix, gf_struct) if return_4idx else real_if_possible(matrix)


def extract_screen_matrix_from_D0_tau(blk2_D0_tau: Any, gf_struct: Any, return_4idx: bool = False) -> Array:
    """The real part of D0(iω = 0) = ∫ D0(τ) dτ, in the forms of `extract_u_tensor_from_h_int`."""
    names = list(dict(block_structure(gf_struct)))
    rows = [[blk2_D0_tau[a, b] for b in names] for a in names]
    matrix = np.block([[simpson(g.data.real, x=points(g.mesh), axis=0) for g in row] for row in rows])
    return _tensor(matrix, gf_struct) if return_4idx else matrix


def check_spectrum(A: Any, radius: float = 1.0, truncation: bool = False) -> Array:
    """Returns the matrix `A`, and warns of eigenvalues of size `radius` or more. `truncation` drops them."""
    matrix = finite_array(A, "A")
    if matrix.ndim != 2 or len(set(matrix.shape)) > 1:
        raise InputError(f"A must be a square matrix, not of shape {matrix.shape}")
    values, vectors = np.linalg.eig(matrix)
    inside = np.abs(values) < radius
    if inside.all():
        return matrix
    fate = "dropped" if truncation else "kept"
    message = f"the eigenvalues {values[~inside]} are not within the radius {radius:g}, and are {fate}"
    warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return (vectors * values)[:, inside] @ np.linalg.pinv(vectors[:, inside]) if truncation else matrix


def postprocess_pi(
    solver: Any,
    degenerate_blk: Any = None,
    symmetrize_func: Callable[[Any, Any], Any] | None = None,
    output_in_4idx: bool = False,
    truncate_uchi: bool = False,
) -> dict[str, Any]:
    """The last solve's "Chi_iw", "Pi_iw" = χ(Uχ - 1)⁻¹ and "W_iw" = U - UχU less the bare U. It needs
    `measure_nn_tau` or `measure_nn_nu_dlr`.

    χ is the susceptibility of the orbitals' charges, with their means removed, and U(iω) the interaction of
    opposite spins, with D0. Each is a Gf over the orbitals, on `solver.n_iw` bosonic frequencies.
    With `output_in_4idx` the element (i, j) is at (i, i, j, j), and in χ those indices are fused in pairs;
    W then also has, at (i, j, i, j) and (i, j, j, i), by how much D0 of equal spins is less.
    `truncate_uchi` drops the eigenvalues of Uχ from 1 on.
    """
    result = last_result(solver)
    size = len(_spins(result.problem.gf_struct)[0])
    check_points(2 * solver.n_iw, "bosonic frequencies", [("", size**2 if output_in_4idx else size)])
    mesh = new_mesh("MeshImFreq", result.problem.beta, solver.n_iw, "Boson")
    return screening(result, mesh, symmetrize_func, degenerate_blk, truncate_uchi, output_in_4idx)


def screening(
    result: Result,
    mesh: Any,
    symmetrise: Callable[[Any, Any], Any] | None,
    groups: Any,
    truncate: bool,
    in_four_indices: bool = False,
) -> dict[str, Any]:
    """What `postprocess_pi` returns, on any mesh of bosonic frequencies. `groups` are of orbitals."""
    problem, iw = result.problem, points(mesh)
    up, down = _spins(problem.gf_struct)
    bare, d0 = bare_interaction(problem.h_int, problem.gf_struct), d0_iw(problem, iw)
    opposite, equal = d0[:, up][:, :, down], d0[:, up][:, :, up]
    opposite = (opposite + opposite.swapaxes(1, 2)) / 2
    size, u = len(up), bare + opposite

    def on_mesh(values: Array, symmetrised: bool = False) -> Any:
        g = new_gf(mesh, problem.beta, values.shape[1:], values)
        if symmetrised and symmetrise is not None and groups is not None:
            g << symmetrise(g, groups)
        return g

    by_mode = _susceptibility(result, iw)
    chi_iw = on_mesh(np.sum([by_mode[:, a][:, :, b] for a in (up, down) for b in (up, down)], axis=0), True)
    chi = chi_iw.data.real
    u_chi = np.array([check_spectrum(x, truncation=truncate) for x in u @ chi])
    pi, w = (chi @ np.linalg.inv(u_chi - np.eye(size))).real, opposite - u @ chi @ u
    if not in_four_indices:
        return {"Pi_iw": on_mesh(pi, True), "W_iw": on_mesh(w, True), "Chi_iw": chi_iw}
    pi, w, chi = (np.einsum("wik,ij,kl->wijkl", x, np.eye(size), np.eye(size)) for x in (pi, w, chi))
    i, j = np.nonzero(1 - np.eye(size))
    w[:, i, j, i, j] = w[:, i, j, j, i] = (opposite - equal)[:, i, j]
    return {"Pi_iw": on_mesh(pi), "W_iw": on_mesh(w), "Chi_iw": on_mesh(chi.reshape(-1, size**2, size**2))}


def screening_if_measured(
    solver: Any, fermionic: Any, symmetrise: Callable[[Any, Any], Any] | None, groups: Any, truncate: bool
) -> dict[str, Any]:
    """What `measure_nn_nu_dlr` adds to G and Σ, on the bosonic counterpart of their mesh.

    Each of the `groups` of degenerate blocks lists those of spin up first, which stand for the orbitals.
    """
    if solver.results.nn_nu_dlr is None:
        return {}
    if kind_of(fermionic) == "MeshDLRImFreq":
        mesh = new_dlr_mesh(solver.beta, fermionic.w_max, fermionic.eps, "Boson")
    else:
        mesh = new_mesh("MeshImFreq", solver.beta, max(size_of(fermionic) // 2, 1), "Boson")
    orbitals = [np.array(group[: len(group) // 2]) for group in groups] if groups else None
    return screening(last_result(solver), mesh, symmetrise, orbitals, truncate)


def bare_interaction(h_int: Any, gf_struct: Any) -> Array:
    """Of opposite spins, over the orbitals."""
    u = extract_u_tensor_from_h_int(h_int, gf_struct)[np.ix_(*_spins(gf_struct))]
    return (u + u.T) / 2


def last_result(solver: Any) -> Result:
    if not isinstance(getattr(solver, "result", None), Result):
        raise InputError("post-processing needs a Solver of lognmps_solver that has solved a problem")
    return solver.result


def _susceptibility(result: Result, iw: Array) -> Array:
    """The real, symmetric part of <n_a n_b>(iω) less the product of the means."""
    modes = modes_of(result.problem)
    if pair_label(modes[0], modes[0]) not in result.correlators:
        raise InputError("the susceptibility needs solve(measure_nn_tau=True), or measure_nn_nu_dlr")
    nn = np.array([[result.correlators[pair_label(a, b)].iw(iw).real for b in modes] for a in modes]).T
    means = np.array([result.density[name][i, i].real for name, i in modes])
    nn[iw == 0] -= result.problem.beta * np.outer(means, means)
    return (nn + nn.swapaxes(1, 2)) / 2


def _spins(gf_struct: Any) -> tuple[Array, Array]:
    """The places of the spin-orbitals with spin up, and of those with spin down."""
    blocks = build_color_tables(gf_struct)[0]
    is_up = np.array([name.startswith("up") for name in blocks])
    if 2 * is_up.sum() != len(is_up):
        raise InputError(f'half of the spin-orbitals must be in blocks whose names begin with "up": {blocks}')
    return np.flatnonzero(is_up), np.flatnonzero(~is_up)


def _tensor(matrix: Array, gf_struct: Any) -> Array:
    up, down = _spins(gf_struct)
    direct, (i, j) = matrix[np.ix_(up, down)], np.indices((len(up),) * 2)
    tensor = np.zeros((len(up),) * 4, complex)
    tensor[i, j, j, i] = tensor[i, i, j, j] = direct - matrix[np.ix_(up, up)]
    tensor[i, j, i, j] = direct
    return tensor
