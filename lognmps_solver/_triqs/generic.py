"""The functional interface that the solvers of TRIQS 4 share."""

import importlib
import importlib.util
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from .._errors import InputError
from .containers import backend, kind_of, members, new_block_gf, points
from .solver import Solver

_CONSTRUCTOR = ("n_iw", "n_tau", "n_l", "n_tau_bosonic")

_announced: set[str] = set()
"""Shared by the solvers made here, so that a loop gives one notice."""


def solve_generic(
    Delta_iw: Any,
    h_loc0: Any,
    h_int: Any,
    postprocess: Any = None,
    *,
    D0_iw: Any = None,
    symmetrize_func: Callable[[Any, Any], Any] | None = None,
    degenerate_blk: Any = None,
    **keywords: Any,
) -> Any:
    """Solves for a BlockGf `Delta_iw` on a regular or DLR mesh. The keywords are those of `Solver`.

    Returns TRIQS 4's SolverResults, or without TRIQS 4 a namespace of the same fields. Functions of
    frequency are on the mesh of `Delta_iw`; `n_iw` puts `G_iw` and `Sigma_iw` on a regular one.
    `start_from` also takes what an earlier call returned.
    """
    if D0_iw is not None and any(g.data.any() for g in members(D0_iw)):
        raise InputError("D0_iw is not zero, but retarded interactions are not supported")
    if type(Delta_iw).__name__ != "BlockGf":
        raise InputError(f"Delta_iw must be a BlockGf, not a {type(Delta_iw).__name__}")
    if hasattr(keywords.get("start_from"), "Solver"):
        keywords["start_from"] = keywords["start_from"].Solver.result
    if postprocess is not None:
        keywords["postprocess"] = postprocess
    mesh = Delta_iw.mesh
    structure = [(name, max(g.data.shape[1:], default=1)) for name, g in Delta_iw]
    sizes = {name: keywords.pop(name) for name in _CONSTRUCTOR if name in keywords}
    solver = Solver(
        mesh.beta, structure, delta_interface=True, mesh=None if "n_iw" in sizes else mesh, **sizes
    )
    solver.Delta_iw, solver._announced = Delta_iw.copy(), _announced
    solver.solve(h_int=h_int, h_loc0=h_loc0, **keywords)
    assert solver.result is not None

    sigma = solver.result.sigma_iw(points(mesh))
    dynamic = {name: sigma[name] - hartree for name, hartree in solver.Sigma_Hartree.items()}
    functions = {name: getattr(solver, name).copy() for name in ("G_iw", "G_tau", "G_l", "Sigma_iw")}
    functions["Sigma_dynamic"] = new_block_gf(mesh, mesh.beta, structure, dynamic)
    moments = solver.Sigma_moments
    if symmetrize_func is not None and degenerate_blk:
        for function in functions.values():
            function << symmetrize_func(function, degenerate_blk)
        constant = new_block_gf(mesh, mesh.beta, structure)
        moments = {name: values.copy() for name, values in moments.items()}
        for order in (0, 1):
            for name, g in constant:
                g.data[...] = moments[name][order]
            for name, g in symmetrize_func(constant, degenerate_blk):
                moments[name][order] = g.data[0]
    return _results_type()(
        **functions,
        G_tau_dlr=None,
        Sigma_dlr=functions["Sigma_dynamic"].copy() if kind_of(mesh) == "MeshDLRImFreq" else None,
        Sigma_HartreeFock=[moments[name][0].copy() for name, _ in structure],
        Sigma_moments=moments,
        density_matrix=solver.density_matrix,
        Solver=solver,
    )


def _results_type() -> Any:
    if backend().is_triqs and importlib.util.find_spec("triqs.solver_utils"):
        return importlib.import_module("triqs.solver_utils").SolverResults
    return SimpleNamespace
