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
from .containers import new_gf, new_mesh, points
from .measurements import modes_of, pair_label
from .reading import block_structure, check_points


def build_color_tables(gf_struct: Any) -> tuple[list[str], list[int], list[int]]:
    """For each spin-orbital: its block, its index there, and its orbital, counted within its spin.

    A block has spin up if its name begins with "up", and else spin down.
    """
    modes = [(name, i) for name, size in block_structure(gf_struct) for i in range(size)]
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
    """The last solve's "Chi_iw", "Pi_iw" = χ(Uχ - 1)⁻¹ and "W_iw" = -UχU. It needs `measure_nn_tau`.

    χ is the susceptibility of the orbitals' charges, with their means removed, and U the interaction of
    opposite spins; W lacks that bare U. Each is a Gf over the orbitals, on `solver.n_iw` bosonic frequencies.
    With `output_in_4idx` the element (i, j) is at (i, i, j, j), and in χ those indices are fused in pairs.
    `truncate_uchi` drops the eigenvalues of Uχ from 1 on.
    """
    result = last_result(solver)
    structure = result.problem.gf_struct
    up, down = _spins(structure)
    u = extract_u_tensor_from_h_int(result.problem.h_int, structure)[np.ix_(up, down)]
    size, beta, u = len(up), result.problem.beta, (u + u.T) / 2
    check_points(2 * solver.n_iw, "bosonic frequencies", [("", size**2 if output_in_4idx else size)])
    mesh = new_mesh("MeshImFreq", beta, solver.n_iw, "Boson")

    def on_mesh(values: Array, symmetrised: bool = False) -> Any:
        g = new_gf(mesh, beta, values.shape[1:], values)
        if symmetrised and symmetrize_func is not None and degenerate_blk is not None:
            g << symmetrize_func(g, degenerate_blk)
        return g

    by_mode = _susceptibility(result, points(mesh))
    chi_iw = on_mesh(np.sum([by_mode[:, a][:, :, b] for a in (up, down) for b in (up, down)], axis=0), True)
    chi = chi_iw.data.real
    u_chi = np.array([check_spectrum(x, truncation=truncate_uchi) for x in u @ chi])
    pi, w = (chi @ np.linalg.inv(u_chi - np.eye(size))).real, -u @ chi @ u
    if not output_in_4idx:
        return {"Pi_iw": on_mesh(pi, True), "W_iw": on_mesh(w, True), "Chi_iw": chi_iw}
    pi, w, chi = (np.einsum("wik,ij,kl->wijkl", x, np.eye(size), np.eye(size)) for x in (pi, w, chi))
    return {"Pi_iw": on_mesh(pi), "W_iw": on_mesh(w), "Chi_iw": on_mesh(chi.reshape(-1, size**2, size**2))}


def last_result(solver: Any) -> Result:
    if not isinstance(getattr(solver, "result", None), Result):
        raise InputError("post-processing needs a Solver of lognmps_solver that has solved a problem")
    return solver.result


def _susceptibility(result: Result, iw: Array) -> Array:
    """The real, symmetric part of <n_a n_b>(iω) less the product of the means."""
    modes = modes_of(result.problem)
    if pair_label(modes[0], modes[0]) not in result.correlators:
        raise InputError("the susceptibility needs solve(measure_nn_tau=True)")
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
