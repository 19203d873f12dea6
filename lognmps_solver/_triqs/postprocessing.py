"""CT-SEG's steps from a solve to G and Σ in frequency. Here they only read the result."""

from typing import Any

from .._tensors.tensor import Array
from .._validation.arrays import checked_integer, hermitian_part, real_if_possible
from .._validation.choices import checked_choice
from .containers import new_block_gf, new_mesh, points
from .generic import Symmetriser, split_and_symmetrise
from .keywords import DLR_CUTOFFS, WITHOUT_EFFECT
from .reading import check_points, checked_dlr_mesh
from .screening import last_result, screening_if_measured


def compute_sigma_hartreefock(solver: Any) -> dict[str, Array]:
    """The last solve's Σ(∞) by block, for any interaction. It includes D0(iω = 0) <n>."""
    moments = last_result(solver).sigma_moments
    return {name: real_if_possible(hermitian_part(x[0])) for name, x in moments.items()}


def postprocess_sigma(
    solver: Any, symmetrize_func: Symmetriser | None = None, **post_proc_params: Any
) -> dict[str, Any]:
    """The last solve's "G_iw", "Sigma_iw" and "Sigma_dynamic" on `solver.n_iw` frequencies, its "G_tau", and
    the list "Sigma_HartreeFock".

    Each goes through symmetrize_func(block_gf, degenerate_blk), if both are given. `analytic_hf` and the
    keywords of the tail fit have no effect.
    """
    return _functions(solver, None, symmetrize_func, post_proc_params)


def postprocess(
    solver: Any, symmetrize_func: Symmetriser | None = None, **post_proc_params: Any
) -> dict[str, Any]:
    """`postprocess_sigma`, and after a solve with `measure_nn_nu_dlr` also `postprocess_pi`.

    Given `dlr_w_max` and `dlr_eps`, "G_iw", "Sigma_iw", "Chi_iw", "Pi_iw" and "W_iw" are on such DLR meshes.
    """
    mesh, cutoffs = None, {name: post_proc_params.get(name) for name in ("dlr_w_max", "dlr_eps")}
    if None not in cutoffs.values():
        mesh = checked_dlr_mesh(last_result(solver).problem.beta, "Fermion", **cutoffs)
    functions = _functions(solver, mesh, symmetrize_func, post_proc_params)
    groups, truncate = post_proc_params.get("degenerate_blk"), bool(post_proc_params.get("truncate_uchi"))
    return functions | screening_if_measured(
        solver, functions["G_iw"].mesh, symmetrize_func, groups, truncate
    )


def _functions(
    solver: Any, mesh: Any, symmetrise: Symmetriser | None, keywords: dict[str, Any]
) -> dict[str, Any]:
    """`mesh` replaces the regular one for G_iw and Sigma_iw."""
    result = last_result(solver)
    for name in keywords:
        checked_choice(name, "keyword", (*WITHOUT_EFFECT, *DLR_CUTOFFS, "degenerate_blk", "dlr_w_max"))
    beta, structure, count = solver.beta, solver.gf_struct, checked_integer(solver.n_iw, "n_iw", 1)
    check_points(2 * count, "frequencies (2 n_iw)", structure)
    regular = new_mesh("MeshImFreq", beta, count)
    mesh = regular if mesh is None else mesh
    functions = {
        "G_iw": new_block_gf(mesh, beta, structure, result.g_iw(points(mesh))),
        "G_tau": solver.results.G_tau.copy(),
        "Sigma_iw": new_block_gf(mesh, beta, structure, result.sigma_iw(points(mesh))),
    }
    moments = split_and_symmetrise(solver, functions, regular, symmetrise, keywords.get("degenerate_blk"))
    return functions | {"Sigma_HartreeFock": [real_if_possible(moments[name][0]) for name, _ in structure]}
