"""The Python names, arguments and keywords of the releases. More may come, but none may go."""

import inspect
from collections.abc import Mapping
from pkgutil import resolve_name

import numpy as np
import pytest

import lognmps_solver as ls

from . import cases
from .readings import ATTRIBUTES, FUNCTIONS

EXPORTED = {
    "lognmps_solver": """Solver solve_generic Result __version__ solve Bath BathFit ConvergenceWarning
        Evolution ImpurityProblem InputError MatsubaraData NumericalError Operator TauData c c_dag evolve
        fit_bath h_int_density h_int_kanamori h_int_tensor load n forecast""",
    "lognmps_solver.cthyb": """Solver SolverCore estimate_nfft_buf_size solve_generic TailFitParams
        LegendreParams CRMParams ConstrParametersT SolveParametersT""",
    "lognmps_solver.ctseg": """Solver SolverCore solve_generic solve_density ConstrParamsT SolveParamsT
        ResultsT""",
}

_SPINS = "*, spins=('up', 'dn'), off_diag=True"
SIGNATURES_1 = {
    "solve": "problem, **options",
    "load": "path",
    "fit_bath": "problem, tolerance=1e-4, *, beta_min=None, absolute=False",
    "evolve": "hamiltonian, state, times, *, charges=None, cutoff=1e-12, max_bond=512, "
    "stepper='exponential', steps=None, nodes=None, first_panel=None",
    "Evolution": "times, states, log_norms, energies, bond_dimensions, discarded_weights",
    **dict.fromkeys(["c", "c_dag", "n"], "block, index"),
    "Operator": "constant=0.0",
    "Operator.dagger": "self",
    "h_int_density": f"u_same, u_opposite, {_SPINS}",
    "h_int_kanamori": f"n_orbitals, u, j, u_prime=None, {_SPINS}",
    "h_int_tensor": f"u, {_SPINS}",
    "ImpurityProblem": "beta, h_loc0, h_int=None, delta=None",
    "Bath": "energies, couplings",
    "Bath.__call__": "self, z",
    "BathFit": "baths, error=0.0, max_deviation=0.0, noise=0.0, exhausted=False, beta_min=None",
    "MatsubaraData": "iw, values",
    "TauData": "tau, values",
    **dict.fromkeys(["MatsubaraData.from_file", "TauData.from_file"], "path, *, columns=None"),
    **{f"Result.{name}{twin}": "self, iw" for name in ("g_iw", "sigma_iw") for twin in ("", "_error")},
    **dict.fromkeys(["Result.g_tau", "Result.g_tau_error"], "self, tau"),
    "Result.save": "self, path",
    "Result.export": "self, folder, *, n_iw=None, n_tau=None",
    "Solver": "beta, gf_struct, n_iw=1025, n_tau=10001, n_l=30, delta_interface=False, *, "
    "n_tau_bosonic=None, mesh=None",
    "Solver.solve": "self, **keywords",
    "solve_generic": "Delta_iw, h_loc0, h_int, postprocess=None, *, D0_iw=None, symmetrize_func=None, "
    "degenerate_blk=None, **keywords",
}

_CONSTRUCTOR = "beta, gf_struct=None, n_iw=1025, n_tau=10001, n_l={}, delta_interface=False, *, "
_CONSTRUCTOR += "n_tau_bosonic=None, mesh=None"
_SOLVERS = {
    "Solver": 30,
    "cthyb.Solver": 30,
    "ctseg.Solver": 30,
    "cthyb.SolverCore": 50,
    "ctseg.SolverCore": 50,
}
_IMPURITY = "Delta_iw, h_loc0, h_int"
SIGNATURES_2 = {
    "forecast": "problem, tolerances=None, ranks=1, **options",
    **dict.fromkeys(
        ["MatsubaraData.from_file", "TauData.from_file"],
        "path, *, columns=None, layout=None, flavours=None, beta=None, index=None, "
        "negate=False, reverse=None",
    ),
    **{
        f"Result.{name}{twin}": "self, omega, broadening=0.0"
        for name in ("spectrum", "g_w", "sigma_w")
        for twin in ("", "_error")
    },
    "Result.export": "self, folder, *, n_iw=None, n_tau=None, n_w=None, w_max=None, broadening=None",
    **{name: _CONSTRUCTOR.format(n_l) for name, n_l in _SOLVERS.items()},
    **{f"{name}.solve": "self, parameters=None, **keywords" for name in _SOLVERS},
    **{
        f"Solver.{name}{twin}": "self, mesh, broadening=0.0"
        for name in ("G_w", "Sigma_w")
        for twin in ("", "_error")
    },
    "solve_generic": f"{_IMPURITY}, postprocess=None, symmetrize_func=None, *, D0_iw=None, "
    "degenerate_blk=None, **keywords",
    "cthyb.solve_generic": f"{_IMPURITY}, postprocess=None, **keywords",
    "cthyb.estimate_nfft_buf_size": "gf_struct, pert_order_histograms",
    "cthyb.TailFitParams": "fit_min_n=None, fit_max_n=None, fit_min_w=None, fit_max_w=None, fit_max_moment=3",
    "cthyb.LegendreParams": "n_l=40, use_measured=False",
    "cthyb.CRMParams": "w_max=10.0, eps=1e-10",
    "ctseg.solve_generic": f"{_IMPURITY}, D0_iw=None, symmetrize_func=None, **keywords",
    "ctseg.solve_density": f"{_IMPURITY}, D0_iw=None, **keywords",
}
SIGNATURES = {1: SIGNATURES_1, 2: SIGNATURES_2}
"""By release, those that it added or widened."""

DEFAULTS = {
    **dict.fromkeys(["max_time", "n_samples", "max_bond", "max_memory", "seed"]),
    **{"method": "auto", "tolerance": 1e-3, "purify": "auto", "stepper": "exponential"},
    **{"threads": 1, "verbosity": 1, "observables": {}, "correlators": {}, "scan_betas": ()},
}
OPTION_VALUES = [
    *({"method": method} for method in ("auto", "metts", "purification")),
    *({"stepper": stepper} for stepper in ("exponential", "spectral", "trapezoid")),
    *({"method": "metts", "purify": x, "n_samples": 2} for x in ("auto", "none", "impurity", "all", 0, 1)),
    {"method": "purification", "purify": "all"},
    {"max_time": 600.0, "max_bond": 4, "max_memory": 2.0, "seed": 0, "threads": 2, "verbosity": 2},
    {"tolerance": 1e-8, "scan_betas": (0.5,), **cases.MEASURED},
]


def family(prefix, endings):
    return [prefix + ending for ending in endings.split()]


WITHOUT_EFFECT = [
    *"""n_cycles length_cycle n_warmup_cycles random_name proposal_prob initial_configuration
    use_trace_estimator use_norm_as_weight performance_analysis nfft_buf_sizes partition_method
    quantum_numbers histogram_max_order perform_post_proc perform_tail_fit postprocess analytic_hf
    truncate_uchi dlr_omega_max dlr_eps dlr_epsilon n_w_b_vertex n_w_f_vertex visualize_config""".split(),  # noqa: SIM905
    *family("fit_", "min_n max_n min_w max_w max_moment known_moments"),
    *family("det_", "init_size n_operations_before_check precision_warning precision_error"),
    "det_singular_threshold",
    *family("move_", "shift double global global_prob move_segment swap_spin_lines"),
    *(f"move_{verb}_segment" for verb in family("", "insert remove split regroup")),
    *(f"move_{verb}_spin_segment" for verb in family("", "insert remove split regroup")),
    *family("move_double_", "insert_segment remove_segment"),
    *family("measure_", "pert_order O_tau_min_ins dyn_corr F_l"),
    "worm_prob",
    *family("measure_G2_", "block_order blocks n_tau n_bosonic n_fermionic n_l iwll_nfft_buf_size"),
]
MEASUREMENTS = family(
    "measure_",
    "G_tau g_tau G_l g_l F_tau densities average_sign density_matrix nn_static nn_tau Sperp_tau state_hist",
) + ["measure_Sperp_asym_tau"]
ACCEPTED_WHEN_OFF = [
    *family("measure_G2_", "tau iw iw_nfft iw_pp iw_pp_nfft iw_ph iw_ph_nfft iwll_pp iwll_ph"),
    *family("", "measure_g2w measure_g3w measure_nn_nu_dlr hartree_shift"),
]
GENERIC_FIELDS = """G_iw G_tau G_l G_tau_dlr Sigma_iw Sigma_dynamic Sigma_dlr Sigma_HartreeFock Sigma_moments
    density_matrix Solver"""

ATOM = ls.ImpurityProblem(1.0, {"up": [[-1.0]], "dn": [[-1.0]]}, 2 * cases.DOCC)


def assert_accepts(function, released):
    """Old arguments keep their places, kinds and defaults, and new ones are optional."""
    old = inspect.signature(eval(f"lambda {released}: None")).parameters
    new = inspect.signature(function).parameters
    for place, (name, was) in enumerate(old.items()):
        if was.kind is was.VAR_KEYWORD:
            assert any(now.kind is now.VAR_KEYWORD for now in new.values())
            continue
        assert new[name].kind in (was.kind, was.POSITIONAL_OR_KEYWORD), name
        assert was.kind is was.KEYWORD_ONLY or list(new).index(name) == place, name
        assert was.default is was.empty or new[name].default == was.default, name
    for name, now in new.items():
        optional = now.default is not now.empty or now.kind in (now.VAR_KEYWORD, now.VAR_POSITIONAL)
        assert name in old or optional, name


def assert_has(thing, names):
    assert [name for name in names.split() if not hasattr(thing, name)] == []


@pytest.mark.parametrize("name", EXPORTED)
def test_exported_names(name):
    module = resolve_name(name)
    assert_has(module, EXPORTED[name])
    assert set(EXPORTED[name].split()) <= set(module.__all__)


def test_base_classes():
    assert issubclass(ls.InputError, ValueError) and issubclass(ls.NumericalError, ArithmeticError)
    assert issubclass(ls.ConvergenceWarning, UserWarning) and issubclass(ls.BathFit, Mapping)


@pytest.mark.parametrize("version, name", [(v, name) for v in SIGNATURES for name in SIGNATURES[v]])
def test_arguments(version, name):
    assert_accepts(resolve_name(f"lognmps_solver.{name}"), SIGNATURES[version][name])


def test_attributes_of_a_fresh_result_and_its_parts():
    result = ls.solve(ATOM, method="purification", scan_betas=[0.5], verbosity=0, **cases.MEASURED)
    value, correlator = result.observables["docc"], result.correlators["spin"]
    things = {"Result": result, "Statics": result.scan[0.5], "Value": value, "ImpurityProblem": ATOM}
    things |= {"BathFit": result.bath, "Bath": result.bath["up"]}
    things |= {"MatsubaraData": cases.FORMS["up"], "TauData": cases.FORMS["dn"]}
    for kind, thing in things.items():
        assert_has(thing, ATTRIBUTES[kind])
    for name in FUNCTIONS["Correlator"]:
        assert_accepts(getattr(correlator, name), name)
        assert_accepts(getattr(correlator, f"{name}_error"), name)
    assert tuple(value) == (value.value, value.error) == (value[0], value[1])
    assert {"bath", "step", "truncation", "sampling", "noise", "rounding"} <= set(result.errors)
    assert_has(result, "quasiparticle_weight_error scattering_rate scattering_rate_error")


def test_fields_of_a_forecast():
    loose, tight = ls.forecast(ATOM, [1e-3, 1e-2], ranks=2)
    assert tuple(loose) == tuple(getattr(loose, name) for name in ATTRIBUTES["Cost"].split())
    assert (loose.tolerance, tight.tolerance, tight.method) == (1e-2, 1e-3, "exact")


def test_attributes_of_an_evolution():
    assert_has(ls.Evolution(*[()] * 6), ATTRIBUTES["Evolution"])


def test_arithmetic_of_operators():
    n = ls.n("up", 0)
    assert n**2 == +n == n.dagger() == (n + n) / 2 == 1 - (1 - n) == -(n * -1) == np.float64(1) * n
    assert 1 + n - 1 == ls.c_dag("up", 0) * ls.c("up", 0) and not n - n and len({n, n * n}) == 1
    assert list(n) == [(((True, ("up", 0)), (False, ("up", 0))), 1.0)]


def test_defaults_of_solve():
    unset = dict.fromkeys([*DEFAULTS, "checkpoint", "start_from", "comm"])
    for given in ({}, unset):
        options = ls.solve(ATOM, **given).options
        assert {name: options[name] for name in DEFAULTS} == DEFAULTS


@pytest.mark.filterwarnings("ignore::lognmps_solver.ConvergenceWarning")
@pytest.mark.parametrize("given", OPTION_VALUES, ids=lambda given: str(list(given.values())[:2]))
def test_values_of_options(given):
    options = ls.solve(ATOM, comm=False, **{"tolerance": 0.1, "seed": 1} | given).options
    assert {name: options[name] for name in given} == given


@pytest.fixture
def solver():
    try:
        solver = ls.Solver(1.0, [("up", 1), ("dn", 1)], n_iw=16, n_tau=33, n_l=4, delta_interface=True)
    except ImportError:
        pytest.skip("needs TRIQS or dcorelib")
    iw = 1j * np.pi * (2 * np.arange(-16, 16) + 1)
    for name, delta in solver.Delta_iw:
        delta.data[...] = cases.BATHS[name](iw)
    return solver


def test_attributes_and_keywords_of_a_solver(solver, tmp_path):
    assert_has(solver, ATTRIBUTES["Solver"])
    solver.solve(
        h_int=ATOM.h_int,
        h_loc0=ATOM.h_loc0,
        imag_threshold=1e-13,
        off_diag_threshold=0.0,
        n_tau_G=17,
        n_tau_chi2=9,
        measure_O_tau=(cases.SZ, cases.SZ),
        loc_n_min=0,
        loc_n_max=2,
        random_seed=5,
        start_from=None,
        comm=False,
        checkpoint=tmp_path / "work",
        **DEFAULTS | {"max_time": -1, "method": "purification", "tolerance": 0.1},
        **dict.fromkeys(WITHOUT_EFFECT, 1),
        **dict.fromkeys(MEASUREMENTS, True),
        **dict.fromkeys(ACCEPTED_WHEN_OFF, False),
    )
    assert_has(solver, ATTRIBUTES["Solver"])
    assert [name for name in ATTRIBUTES["Results"].split() if getattr(solver.results, name) is None] == []
    assert len(solver.G_tau["up"].data) == 17 and len(solver.O_tau.data) == 9
    assert solver.result.options["seed"] == 5


@pytest.mark.parametrize(
    "module, constructor, keywords",
    [("cthyb", "ConstrParametersT", "SolveParametersT"), ("ctseg", "ConstrParamsT", "SolveParamsT")],
)
def test_a_solver_core_takes_records(module, constructor, keywords, solver):
    peer = resolve_name(f"lognmps_solver.{module}")
    core = peer.SolverCore(getattr(peer, constructor)(**solver.constr_parameters))
    core.Delta_iw = solver.Delta_iw
    assert core.solve(getattr(peer, keywords)(h_int=ATOM.h_int, h_loc0=ATOM.h_loc0, tolerance=0.1)) == 0
    assert_has(core, ATTRIBUTES["SolverCore"])
    assert isinstance(core.results, resolve_name("lognmps_solver.ctseg.ResultsT"))


@pytest.mark.parametrize(
    "name", ["solve_generic", "cthyb.solve_generic", "ctseg.solve_generic", "ctseg.solve_density"]
)
def test_fields_of_solve_generic(name, solver):
    sizes = {"n_iw": 8, "n_tau": 17, "n_l": 4, "n_tau_bosonic": 9}
    found = resolve_name(f"lognmps_solver.{name}")(
        solver.Delta_iw, ATOM.h_loc0, ATOM.h_int, tolerance=0.1, **sizes
    )
    assert_has(found, GENERIC_FIELDS)
    assert {name: getattr(found.Solver, name) for name in sizes} == sizes
