"""The released attributes of every public class, and all that a user can read through them."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

import lognmps_solver as ls

from .cases import BETA, IW

_VERTICES = "tau iw iw_nfft iw_pp iw_pp_nfft iw_ph iw_ph_nfft iwll_pp iwll_ph"
_STATICS = "density density_error observables free_energy entropy"
ATTRIBUTES = {
    "Result": f"""{_STATICS} sigma_moments scan correlators converged error errors warnings method bath
        bond_dimension n_samples autocorrelation_time effective_samples seed wall_time problem options
        quasiparticle_weight""",
    "Statics": _STATICS,
    "Value": "value error",
    "Correlator": "",
    "ImpurityProblem": "beta h_loc0 h_int delta gf_struct notes",
    "Bath": "energies couplings",
    "BathFit": "baths error max_deviation noise exhausted beta_min n_modes",
    "MatsubaraData": "iw values",
    "TauData": "tau values",
    "Evolution": "times states log_norms energies bond_dimensions discarded_weights",
    "Solver": f"""beta gf_struct n_iw n_tau n_l n_tau_bosonic delta_interface hybridisation_is_complex
        local_hamiltonian_is_complex G0_iw Delta_iw Delta_tau D0_tau Jperp_tau G_iw G_iw_raw G_iw_error
        Sigma_iw Sigma_iw_raw Sigma_iw_error G_tau G_tau_error G_tau_accum asymmetry_G_tau G_l O_tau
        O_tau_error Delta_infty orbital_occupations orbital_occupations_error Sigma_moments Sigma_Hartree
        G_moments density_matrix h_loc_diagonalization h_loc h_loc0 solve_status average_sign average_order
        auto_corr_time perturbation_order perturbation_order_total performance_analysis result results
        last_constr_parameters constr_parameters constr_params last_solve_parameters solve_parameters
        solve_params {" ".join("G2_" + name for name in _VERTICES.split())}""",
    "Results": """G_tau F_tau densities nn_tau nn_static Sperp_tau state_hist average_sign average_order_Delta
        average_order_Jperp pert_order_Delta pert_order_Jperp Sminus_Splus_tau Splus_Sminus_tau""",
    "Cost": "tolerance method bath_modes bond_dimension seconds gigabytes",
    "TailFitParams": "fit_min_n fit_max_n fit_min_w fit_max_w fit_max_moment",
    "LegendreParams": "n_l use_measured",
    "CRMParams": "w_max eps",
}
ATTRIBUTES["SolverCore"] = " ".join(
    name
    for name in ATTRIBUTES["Solver"].split()
    if name not in ("Sigma_moments", "Sigma_Hartree", "G_moments")
)

_FERMIONIC, _TIMES = np.append(IW[[0, 1, 9]], [-IW[0], 401 * IW[0]]), np.linspace(0, BETA, 5)
_BOSONIC = 2j * np.pi * np.arange(3) / BETA
FUNCTIONS = {
    "Result": {"g_iw": _FERMIONIC, "sigma_iw": _FERMIONIC, "g_tau": _TIMES},
    "Correlator": {"iw": _BOSONIC, "tau": _TIMES},
}
"""Methods, each with a twin that ends in _error, and the points at which they are read."""


def read(thing, like=None):
    """`thing` as JSON. Given an earlier reading `like`, it is read as what it was then, since a class that
    is not exported may change its name, and keys that have been added since are left out."""
    kind = like.get("kind") if isinstance(like, dict) else _kind(thing)

    def each(parts):
        if like is None:
            return {"kind": kind} | {name: read(part) for name, part in parts.items()}
        return {"kind": kind} | {name: read(parts[name], like[name]) for name in like if name != "kind"}

    if kind in ATTRIBUTES:
        assert isinstance(thing, getattr(ls, kind, object))
        parts = {name: getattr(thing, name) for name in ATTRIBUTES[kind].split() if hasattr(thing, name)}
        for name, points in FUNCTIONS.get(kind, {}).items():
            parts |= {twin: getattr(thing, twin)(points) for twin in (name, f"{name}_error")}
        return each(parts)
    match kind:
        case "mapping":
            return each({repr(key): value for key, value in thing.items()})
        case "namespace":
            return each(vars(thing))
        case "sequence":
            return each({"length": len(thing)} | {str(k): item for k, item in enumerate(thing)})
        case "array":
            return {"kind": kind, "shape": list(thing.shape), "complex": np.iscomplexobj(thing)} | {
                "real": thing.real.ravel().tolist(),
                "imag": thing.imag.ravel().tolist() if np.iscomplexobj(thing) else [],
            }
        case "complex":
            return each({"real": thing.real, "imag": thing.imag})
        case "Operator":
            return each({"terms": len(list(thing))} | {repr(monomial): value for monomial, value in thing})
        case "BlockGf":
            return each({name: g for name, g in thing})
        case "Gf":
            return each({"points": len(thing.data), "data": thing.data[:: 1 + len(thing.data) // 5]})
        case "MatrixProductState":
            return each({"dense": np.asarray(thing.to_dense())})
        case "exception":
            return each({"class": type(thing).__name__, "args": thing.args})
        case "function":
            return each({"values": thing(_FERMIONIC)})
    return thing.item() if isinstance(thing, np.generic) else thing


def _kind(thing):
    name = type(thing).__name__
    if name in (*ATTRIBUTES, "Operator", "BlockGf", "MatrixProductState"):
        return name
    kinds = {"mapping": Mapping, "sequence": list | tuple, "array": np.ndarray, "complex": complex}
    for kind, classes in (kinds | {"exception": Exception, "namespace": SimpleNamespace}).items():
        if isinstance(thing, classes):
            return kind
    return "Gf" if name.startswith("Gf") else "function" if callable(thing) else None


def assert_reads_as(thing, expected):
    _compare(read(thing, expected), expected, "")


def _compare(found, expected, where):
    """Error bars are differences of nearly equal numbers, so they keep fewer digits between machines."""
    if isinstance(expected, dict):
        for name in expected:
            _compare(found[name], expected[name], f"{where}/{name}")
    elif isinstance(expected, float | list):
        rtol = 1e-5 if "error" in where else 1e-9
        np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-10, err_msg=where)
    else:
        assert found == expected, where
