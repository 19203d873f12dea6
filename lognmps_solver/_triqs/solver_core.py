"""The containers, the solve and the stored form of a solver that stands in for CT-HYB and CT-SEG."""

import json
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

from .._errors import InputError
from .._model.bosons import RetardedInteraction
from .._model.problem import ImpurityProblem
from .._results.result import Result, from_tree
from .._runtime.agreement import on_all, on_first
from .._runtime.ranks import Ranks
from .._solve.solve import solve
from .._validation.arrays import checked_integer, positive_number
from .._validation.limits import MAX_LEGENDRE, check_limit
from . import last_keywords, measurements, storage, transforms
from .boxes import asked_boxes, with_boxes
from .containers import (
    backend,
    new_block2_gf,
    new_block_gf,
    new_gf,
    new_mesh,
    overwrite,
    points,
)
from .keywords import DEFAULTS, DLR_CUTOFFS, VERTICES, Request, notice, sort_keywords
from .outputs import Grids, Results, outputs
from .parameters import Keywords, Parameters
from .reading import (
    INPUTS,
    block_structure,
    check_block_gf,
    check_mesh,
    check_pairs,
    check_points,
    checked_dlr_mesh,
    choose_input,
    fingerprint,
    read_problem,
)
from .resuming import changes_to_resume
from .retarded import density_interaction, fill_d0_tau, spin_interaction
from .two_particle import on_box

_FROM_RESULT = dict(zip(INPUTS, (transforms.g0_iw, transforms.delta_iw, transforms.delta_tau), strict=True))
_RETARDED = ("D0_tau", "Jperp_tau")
_ON_DEMAND = ("G_iw_error", "Sigma_iw_error", "G_tau_error", "h_loc_diagonalization", *VERTICES)
"""These can cost more than all other outputs, so they are worked out when first read."""
_WRITABLE = (*INPUTS, "G_iw", "Sigma_iw", "G_tau", "G_l")
"""The containers that scripts change between solves, and that are therefore stored as they stand."""
_NOTICES = {
    "overwritten": "G_iw and Sigma_iw are overwritten even with perform_post_proc=False; to mix with their "
    "old values, copy them before the solve",
    "density_matrix": f"density_matrix stays empty, as it needs TRIQS and at most {measurements.MOST_MODES} "
    "modes; the moments and occupations are filled",
    "coherence": "the bath mixes subspaces of h_loc_diagonalization, so density_matrix is right only for "
    "operators that do not; result.density_matrix, the moments and the occupations are complete",
}


def _two_particle(name: str) -> Any:
    def function(solver: "SolverCore") -> Any:
        """A two-particle function of CT-HYB, by pair of blocks. None unless the last solve measured it."""
        box = solver._boxes.get(name)
        return None if box is None or solver.result is None else on_box(solver.result, name, box)

    return cached_property(function)


class SolverCore:
    """CT-HYB's and CT-SEG's `SolverCore`: a `Solver` without the moments and the real frequencies.

    As there, `n_l` is 50 by default, and the arguments may come as one ConstrParametersT or ConstrParamsT.
    """

    _hdf5_format_ = "lognmps_solver.SolverCore"

    hybridisation_is_complex = local_hamiltonian_is_complex = True
    """CT-HYB's flags for whether complex input is supported."""

    G0_iw: Any
    Delta_iw: Any
    Delta_tau: Any
    G_iw: Any
    G_tau: Any
    Sigma_iw: Any
    density_matrix: Any
    h_loc0: Any
    solve_status: int

    G2_tau = _two_particle("G2_tau")
    G2_iw = _two_particle("G2_iw")
    G2_iw_nfft = _two_particle("G2_iw_nfft")
    G2_iw_ph = _two_particle("G2_iw_ph")
    G2_iw_ph_nfft = _two_particle("G2_iw_ph_nfft")
    G2_iw_pp = _two_particle("G2_iw_pp")
    G2_iw_pp_nfft = _two_particle("G2_iw_pp_nfft")
    G2_iwll_ph = _two_particle("G2_iwll_ph")
    G2_iwll_pp = _two_particle("G2_iwll_pp")

    def __init__(
        self,
        beta: float,
        gf_struct: Any = None,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 50,
        delta_interface: bool = False,
        *,
        n_tau_bosonic: int | None = None,
        mesh: Any = None,
    ) -> None:
        if isinstance(beta, Parameters):
            return type(self).__init__(self, **vars(beta))
        self.beta, self.gf_struct = positive_number(beta, "beta"), block_structure(gf_struct)
        self.n_iw, self.n_l = checked_integer(n_iw, "n_iw", 1), checked_integer(n_l, "n_l", 1)
        self.n_tau = checked_integer(n_tau, "n_tau", 2)
        self.n_tau_bosonic = checked_integer(
            n_tau if n_tau_bosonic is None else n_tau_bosonic, "n_tau_bosonic", 2
        )
        self.delta_interface = bool(delta_interface)
        check_limit(self.n_l, MAX_LEGENDRE, "Legendre coefficients (n_l)")
        check_points(self.n_tau, "times (n_tau)", self.gf_struct)
        check_points(self.n_tau_bosonic, "times (n_tau_bosonic)")
        if mesh is None:
            check_points(2 * self.n_iw, "frequencies (2 n_iw)", self.gf_struct)
            mesh = new_mesh("MeshImFreq", self.beta, self.n_iw)
        check_mesh(mesh, "mesh", self.beta, self.gf_struct)
        self._grids = Grids(self.beta, list(self.gf_struct), mesh, self.n_tau, self.n_tau_bosonic, self.n_l)
        for name in (*INPUTS, "G_iw"):
            on = self._grids.times() if name == "Delta_tau" else mesh
            setattr(self, name, new_block_gf(on, self.beta, self.gf_struct))
        self.result: Result | None = None
        self.last_solve_parameters = Keywords()
        self._source = ""
        self._fingerprints = dict.fromkeys(INPUTS, "")
        self._announced: set[str] = set()
        self._show(DEFAULTS)

    @cached_property
    def G_iw_error(self) -> Any:
        return self._error_bars(self.G_iw.mesh, Result.g_iw_error)

    @cached_property
    def Sigma_iw_error(self) -> Any:
        return self._error_bars(self.G_iw.mesh, Result.sigma_iw_error)

    @cached_property
    def G_tau_error(self) -> Any:
        return self._error_bars(self.G_tau.mesh, Result.g_tau_error)

    @cached_property
    def h_loc_diagonalization(self) -> Any:
        """TRIQS's AtomDiag of `h_loc`. None without TRIQS, and before the first solve."""
        return (
            measurements.atom(self.result.problem) if self.result is not None and backend().is_triqs else None
        )

    @cached_property
    def D0_tau(self) -> Any:
        """CT-SEG's retarded interaction ½ ∬ Σ D0_ab n_a n_b, by block pair. `h_int` is then the bare one."""
        check_pairs(self.n_tau_bosonic, "D0_tau", self.gf_struct)
        return new_block2_gf(self._grids.bosonic_times(), self.beta, self.gf_struct)

    @cached_property
    def Jperp_tau(self) -> Any:
        """CT-SEG's retarded spin flip ½ ∬ Jperp S⁺ S⁻, for one orbital."""
        return new_gf(self._grids.bosonic_times(), self.beta, (1, 1))

    @property
    def last_constr_parameters(self) -> Keywords:
        names = ("beta", "gf_struct", "n_iw", "n_tau", "n_l", "delta_interface", "n_tau_bosonic")
        return Keywords({name: getattr(self, name) for name in names})

    @property
    def solve_parameters(self) -> Keywords:
        return self.last_solve_parameters

    constr_parameters = constr_params = last_constr_parameters
    solve_params = solve_parameters

    def solve(self, parameters: Parameters | None = None, **keywords: Any) -> int:
        """Takes `h_int`, the keywords of CT-HYB and CT-SEG, and the options of `lognmps_solver.solve`.

        Under MPI every rank must call this, and every rank gets the outputs. Bad input changes nothing.
        Returns `solve_status`: 0 if the tolerance was met, else 1.
        """
        if parameters is not None:
            if not isinstance(parameters, Parameters):
                raise InputError("solve takes keywords, as in solve(h_int=...)")
            keywords = vars(parameters) | keywords
        return self._solve(keywords)

    def _solve(self, keywords: dict[str, Any], d0_iw: Any = None) -> int:
        """A `d0_iw` is read in place of `D0_tau`, which is then filled from it."""
        ranks = Ranks(keywords.get("comm"))
        with warnings.catch_warnings(action="ignore") if ranks.rank else nullcontext():
            request, source, problem = on_all(ranks, partial(self._prepare, keywords, d0_iw))
        request.options.update(on_first(ranks, partial(changes_to_resume, problem, request, keywords)))
        speaks = ranks.rank == 0 and request.options.get("verbosity") != 0
        if speaks:
            self._announce(request, problem, keywords)

        self.result = solve(problem, **{"start_from": self.result} | request.options)
        self.last_solve_parameters = last_keywords.as_used(keywords, self.result)
        self._source = source
        self._show(keywords | request.settings)
        if speaks and self.density_matrix and measurements.has_lost_coherence(self.result):
            self._say_once("coherence")
        overwrite(self.G_iw, self.result.g_iw)
        for name in set(INPUTS) - {source}:
            overwrite(getattr(self, name), partial(_FROM_RESULT[name], self.result))
        if d0_iw is not None and problem.retarded:
            fill_d0_tau(self.D0_tau, problem)
        self._fingerprints = {name: fingerprint(getattr(self, name)) for name in INPUTS}
        return self.solve_status

    def _prepare(self, keywords: Mapping[str, Any], d0_iw: Any) -> tuple[Request, str, ImpurityProblem]:
        request = sort_keywords(keywords, sum(size for _, size in self.gf_struct))
        settings = request.settings
        for name in ("n_tau_G", "n_tau_chi2"):
            settings[name] = settings[name] and checked_integer(settings[name], name, 2)
        check_points(settings["n_tau_G"], "times (n_tau_G)", self.gf_struct)
        check_points(settings["n_tau_chi2"], "times (n_tau_chi2)")
        if settings["measure_nn_tau"]:
            check_pairs(settings["n_tau_chi2"] or self.n_tau_bosonic, "nn_tau", self.gf_struct)
        if settings["measure_nn_nu_dlr"]:
            if not backend().is_triqs:
                raise InputError("measure_nn_nu_dlr needs the DLR meshes of TRIQS; use measure_nn_tau")
            checked_dlr_mesh(self.beta, "Boson", **{name: settings[name] for name in DLR_CUTOFFS})
        retarded = self._retarded(d0_iw)
        for name in (*INPUTS, "G_iw"):
            check_block_gf(getattr(self, name), name, self.beta, self.gf_struct)
        written = [name for name in INPUTS if fingerprint(getattr(self, name)) != self._fingerprints[name]]
        source = choose_input(written, self._source, settings["h_loc0"] is not None, self.delta_interface)
        problem = read_problem(getattr(self, source), source, self.beta, self.gf_struct, settings, retarded)
        options = measurements.with_measurements(problem, settings, request.options)
        return request._replace(options=with_boxes(problem, settings, options)), source, problem

    def _retarded(self, d0_iw: Any = None) -> list[RetardedInteraction]:
        found = []
        if d0_iw is not None:
            found.append(density_interaction(d0_iw, "D0_iw", self.beta, self.gf_struct))
            if found[0] is not None:
                check_pairs(self.n_tau_bosonic, "D0_tau", self.gf_struct)
        elif "D0_tau" in vars(self):
            found.append(density_interaction(self.D0_tau, "D0_tau", self.beta, self.gf_struct))
        if "Jperp_tau" in vars(self):
            found.append(spin_interaction(self.Jperp_tau, self.beta, self.gf_struct))
        return [each for each in found if each is not None]

    def _announce(self, request: Request, problem: ImpurityProblem, keywords: Mapping[str, Any]) -> None:
        if new := [name for name in request.without_effect if name not in self._announced]:
            print(notice(new), flush=True)
        self._announced.update(new)
        if not keywords.get("perform_post_proc", True):
            self._say_once("overwritten")
        if request.settings["measure_density_matrix"] and not measurements.has_density_matrix(problem):
            self._say_once("density_matrix")
        elif request.settings["measure_density_matrix"] and not measurements.measures_state(request.options):
            print("lognmps: density_matrix stays empty, as the checkpoint's work lacks it", flush=True)

    def _say_once(self, topic: str) -> None:
        if topic not in self._announced:
            print(f"lognmps: {_NOTICES[topic]}", flush=True)
        self._announced.add(topic)

    def _show(self, settings: Mapping[str, Any]) -> None:
        grids = replace(
            self._grids,
            frequencies=self.G_iw.mesh,
            n_tau=settings["n_tau_G"] or self.n_tau,
            n_tau_bosonic=settings["n_tau_chi2"] or self.n_tau_bosonic,
        )
        vars(self).update(outputs(grids, self.result, settings))
        self._boxes = {} if self.result is None else asked_boxes(self.result.problem, settings)
        for name in _ON_DEMAND:
            vars(self).pop(name, None)

    def _error_bars(self, mesh: Any, function: Callable[[Result, Any], Any]) -> Any:
        values = None if self.result is None else function(self.result, points(mesh))
        return new_block_gf(mesh, self.beta, self.gf_struct, values)

    def __repr__(self) -> str:
        return f"<{self._hdf5_format_} at beta={self.beta:g} with blocks {self.gf_struct}>"

    def __reduce_to_dict__(self) -> dict[str, Any]:
        tree = {
            "version": storage.VERSION,
            "constructor": json.dumps(self.last_constr_parameters),
            "inputs": json.dumps([self._source, self._fingerprints, sorted(self._announced)]),
            **{name: storage.block_gf_tree(getattr(self, name), self.gf_struct) for name in _WRITABLE},
            **{
                name: storage.retarded_data(name, vars(self)[name], self.gf_struct)
                for name in _RETARDED
                if name in vars(self)
            },
        }
        if self.result is not None:
            tree["result"] = self.result._tree()
            tree["keywords"] = last_keywords.as_text(self.last_solve_parameters)
            tree["levels_given"] = int(self.last_solve_parameters.get("h_loc0") is not None)
        return tree

    @classmethod
    def __factory_from_dict__(cls, name: str, tree: Mapping[str, Any]) -> Self:
        solver = cls.__new__(cls)
        solver._restore(tree)
        return solver

    def _restore(self, tree: Mapping[str, Any]) -> None:
        storage.check_version(int(tree["version"]))
        SolverCore.__init__(self, **json.loads(tree["constructor"]))
        self._source, self._fingerprints, announced = json.loads(tree["inputs"])
        self._announced = set(announced)
        written = {
            name: storage.restored_block_gf(tree[name], self.beta, self.gf_struct) for name in _WRITABLE
        }
        self.G_iw = written["G_iw"]
        if "result" in tree:
            self.result = from_tree(tree["result"])
            self.last_solve_parameters = last_keywords.from_text(tree["keywords"], self.result)
        self._show(DEFAULTS | self.last_solve_parameters)
        if tree.get("levels_given"):
            self.last_solve_parameters["h_loc0"] = self.h_loc0
        vars(self).update(written)
        for name in set(_RETARDED) & set(tree):
            setattr(self, name, storage.restored_retarded(name, tree[name], self.beta, self.gf_struct))

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The stored form, and whatever attributes the script has added."""
        blank = type(self).__new__(type(self))
        SolverCore.__init__(blank, 1.0, [("a", 1)], 1, 2, 1)
        own = {*vars(blank), *_RETARDED, *_ON_DEMAND}
        return self.__reduce_to_dict__(), {name: x for name, x in vars(self).items() if name not in own}

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
        self._restore(state[0])
        vars(self).update(state[1])


storage.register(SolverCore, Results)
