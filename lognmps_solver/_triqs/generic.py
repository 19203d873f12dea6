"""The functional interface that the solvers of TRIQS 4 share, with CT-HYB's and CT-SEG's forms of it."""

import importlib
import importlib.util
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._errors import InputError
from .._validation.arrays import hermitian_part, positive_number
from .containers import Structure, backend, kind_of, new_block_gf, new_dlr_mesh, new_gf, points, size_of
from .parameters import CRMParams, LegendreParams, TailFitParams
from .screening import bare_interaction, screening_if_measured
from .solver import Solver

Symmetriser = Callable[[Any, Any], Any]

_CONSTRUCTOR = ("n_iw", "n_tau", "n_l", "n_tau_bosonic")
_POSTPROCESSING = tuple(kind.__name__ for kind in (TailFitParams, LegendreParams, CRMParams))
"""By name, so that CT-HYB's own classes do as well."""

_announced: set[str] = set()
"""Shared by the solvers made here, so that a loop gives one notice."""


def solve_generic(
    Delta_iw: Any,
    h_loc0: Any,
    h_int: Any,
    postprocess: Any = None,
    symmetrize_func: Symmetriser | None = None,
    *,
    D0_iw: Any = None,
    degenerate_blk: Any = None,
    **keywords: Any,
) -> Any:
    """Solves for a BlockGf `Delta_iw` on a regular or DLR mesh. The keywords are those of `Solver`.

    Returns TRIQS 4's SolverResults, or without TRIQS 4 a namespace of the same fields. Functions of
    frequency are on the mesh of `Delta_iw`; `n_iw` puts `G_iw` and `Sigma_iw` on a regular one.
    `start_from` also takes what an earlier call returned. The fourth argument is CT-HYB's `postprocess`
    or CT-SEG's `D0_iw`, a Block2Gf on a regular or DLR mesh of bosonic frequencies. `measure_density_matrix`
    and `measure_nn_tau` are on by default. `measure_nn_nu_dlr` adds `Chi_iw`, `Pi_iw` and `W_iw`.
    """
    if D0_iw is None and not _is_postprocessing(postprocess):
        postprocess, D0_iw = None, postprocess
    keywords = {"measure_density_matrix": True, "measure_nn_tau": True} | keywords
    solver = _solved(Delta_iw, h_loc0, h_int, postprocess, D0_iw, keywords)
    return _results(solver, Delta_iw.mesh, postprocess, symmetrize_func, degenerate_blk)


def solve_like_cthyb(Delta_iw: Any, h_loc0: Any, h_int: Any, postprocess: Any = None, **keywords: Any) -> Any:
    """CT-HYB's `solve_generic`: `lognmps_solver.solve_generic` with the density matrix, on a regular mesh.

    That mesh is the one of `Delta_iw`, or reaches twice as far as a DLR mesh does. For example,
    solve_generic(Delta_iw, h_loc0, h_int, "dyson", tolerance=1e-3).Sigma_iw
    """
    last = _last_index(Delta_iw)
    n_iw = 2 * last if kind_of(Delta_iw.mesh) == "MeshDLRImFreq" else last + 1
    keywords = {"n_iw": n_iw, "n_l": 40, "measure_density_matrix": True} | keywords
    solver = _solved(Delta_iw, h_loc0, h_int, postprocess, None, keywords)
    return _results(solver, solver.G_iw.mesh, postprocess)


def solve_like_ctseg(
    Delta_iw: Any,
    h_loc0: Any,
    h_int: Any,
    D0_iw: Any = None,
    symmetrize_func: Symmetriser | None = None,
    **keywords: Any,
) -> Any:
    """CT-SEG's `solve_generic`: `lognmps_solver.solve_generic` with `nn_tau`, on a regular mesh.

    That mesh has `n_iw` positive frequencies (1025), or as many as a DLR mesh spans.
    For example, solve_generic(Delta_iw, h_loc0, h_int, D0_iw, tolerance=1e-3).Solver.results.nn_tau
    """
    last, degenerate_blk = _last_index(Delta_iw), keywords.pop("degenerate_blk", None)
    keywords = {"n_iw": 1025, "measure_nn_tau": True} | keywords
    if kind_of(Delta_iw.mesh) == "MeshDLRImFreq" and last > keywords["n_iw"]:
        keywords["n_iw"] = last + 1
    solver = _solved(Delta_iw, h_loc0, h_int, None, D0_iw, keywords)
    return _results(solver, solver.G_iw.mesh, None, symmetrize_func, degenerate_blk)


def solve_density(Delta_iw: Any, h_loc0: Any, h_int: Any, D0_iw: Any = None, **keywords: Any) -> Any:
    """CT-SEG's `solve_density`: `solve_generic` without `nn_tau`. G and Σ come too, at no further cost.

    For example, solve_density(Delta_iw, h_loc0, h_int).Solver.results.densities["up"], one for each orbital.
    """
    keywords.setdefault("measure_nn_tau", False)
    return solve_like_ctseg(Delta_iw, h_loc0, h_int, D0_iw, **keywords)


def _is_postprocessing(value: Any) -> bool:
    return value is None or isinstance(value, str) or type(value).__name__ in _POSTPROCESSING


def _check_block_gf(delta: Any) -> None:
    if type(delta).__name__ != "BlockGf":
        raise InputError(f"Delta_iw must be a BlockGf, not a {type(delta).__name__}")


def _last_index(delta: Any) -> int:
    """The n of the highest frequency (2n + 1)π/β."""
    _check_block_gf(delta)
    if kind_of(delta.mesh) != "MeshDLRImFreq":
        return max(size_of(delta.mesh) // 2 - 1, 0)
    return round((np.abs(points(delta.mesh)).max() * delta.mesh.beta / np.pi - 1) / 2)


def _solved(
    delta: Any, h_loc0: Any, h_int: Any, postprocess: Any, d0: Any, keywords: dict[str, Any]
) -> Solver:
    if not _is_postprocessing(postprocess):
        kinds = ", ".join(_POSTPROCESSING)
        raise InputError(f"postprocess must be None, 'dyson' or one of {kinds}, not {postprocess!r:.60}")
    _check_block_gf(delta)
    if hasattr(keywords.get("start_from"), "Solver"):
        keywords["start_from"] = keywords["start_from"].Solver.result
    if postprocess is not None:
        keywords["postprocess"] = postprocess if isinstance(postprocess, str) else type(postprocess).__name__
    if hasattr(postprocess, "n_l"):
        keywords["n_l"] = postprocess.n_l
    if hasattr(postprocess, "w_max"):
        for name in ("w_max", "eps"):
            positive_number(getattr(postprocess, name), f"{name} of CRMParams")
    structure = [(name, max(g.data.shape[1:], default=1)) for name, g in delta]
    if keywords.get("measure_nn_nu_dlr"):
        _prepare_screening(delta.mesh, h_int, structure, keywords)
    sizes = {name: keywords.pop(name) for name in _CONSTRUCTOR if name in keywords}
    mesh = None if "n_iw" in sizes else delta.mesh
    solver = Solver(delta.mesh.beta, structure, delta_interface=True, mesh=mesh, **sizes)
    solver.Delta_iw, solver._announced = delta.copy(), _announced
    solver._solve({"h_int": h_int, "h_loc0": h_loc0} | keywords, d0)
    return solver


def _prepare_screening(mesh: Any, h_int: Any, structure: Structure, keywords: dict[str, Any]) -> None:
    """Refuses what would fail after the solve, and lets `nn_nu_dlr` follow a DLR mesh of Δ."""
    try:
        bare_interaction(h_int, structure)
    except InputError as error:
        raise InputError(f"measure_nn_nu_dlr cannot give Pi_iw and W_iw: {error}") from None
    if "dlr_eps" in keywords:
        keywords.setdefault("dlr_epsilon", keywords.pop("dlr_eps"))
    if kind_of(mesh) == "MeshDLRImFreq":
        keywords.setdefault("dlr_omega_max", mesh.w_max)
        keywords.setdefault("dlr_epsilon", mesh.eps)


def _results(
    solver: Solver, mesh: Any, postprocess: Any, symmetrise: Symmetriser | None = None, groups: Any = None
) -> Any:
    """`mesh` is that of Sigma_dynamic."""
    result, beta, structure = solver.result, solver.beta, solver.gf_struct
    assert result is not None
    functions = {name: getattr(solver, name).copy() for name in ("G_iw", "G_tau", "G_l", "Sigma_iw")}
    if hasattr(postprocess, "w_max") and backend().is_triqs:
        gf = backend().gf
        mesh = new_dlr_mesh(beta, postprocess.w_max, postprocess.eps)
        times = gf.make_gf_dlr_imtime(gf.make_gf_dlr(new_gf(mesh, beta, (1, 1)))).mesh
        functions["G_tau_dlr"] = new_block_gf(times, beta, structure, result.g_tau(points(times)))
    moments = split_and_symmetrise(solver, functions, mesh, symmetrise, groups)
    truncate = bool(solver.last_solve_parameters.get("truncate_uchi"))
    functions |= screening_if_measured(solver, solver.G_iw.mesh, symmetrise, groups, truncate)
    kind = _results_type()
    unmeasured = ("G_tau_dlr", "Chi_iw", "Pi_iw", "W_iw") if kind is SimpleNamespace else ("G_tau_dlr",)
    return kind(
        **dict.fromkeys(unmeasured) | functions,
        Sigma_dlr=functions["Sigma_dynamic"].copy() if kind_of(mesh) == "MeshDLRImFreq" else None,
        Sigma_HartreeFock=[moments[name][0].copy() for name, _ in structure],
        Sigma_moments=moments,
        density_matrix=solver.density_matrix,
        Solver=solver,
    )


def split_and_symmetrise(
    solver: Solver, functions: dict[str, Any], mesh: Any, symmetrise: Symmetriser | None, groups: Any
) -> dict[str, Any]:
    """Adds Sigma_dynamic on `mesh` to `functions`, symmetrises them in place, and returns Σ's moments."""
    result, beta, structure = solver.result, solver.beta, solver.gf_struct
    assert result is not None
    sigma = result.sigma_iw(points(mesh))
    moments = {name: hermitian_part(x) + 0j for name, x in result.sigma_moments.items()}
    dynamic = {name: sigma[name] - x[0] for name, x in moments.items()}
    functions["Sigma_dynamic"] = new_block_gf(mesh, beta, structure, dynamic)
    if symmetrise is not None and groups:
        for function in functions.values():
            function << symmetrise(function, groups)
        constant = new_block_gf(mesh, beta, structure)
        for order in (0, 1):
            for name, g in constant:
                g.data[...] = moments[name][order]
            for name, g in symmetrise(constant, groups):
                moments[name][order] = g.data[0]
    return moments


def _results_type() -> Any:
    if backend().is_triqs and importlib.util.find_spec("triqs.solver_utils"):
        return importlib.import_module("triqs.solver_utils").SolverResults
    return SimpleNamespace
