"""Sorts the keywords of CT-HYB and CT-SEG: kept, without effect, or refused. It needs no containers."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._options import Options
from .._validation.choices import checked_choice


def _family(prefix: str, endings: str) -> list[str]:
    return [prefix + ending for ending in endings.split()]


OURS = tuple(field.name for field in fields(Options))

VERTICES = _family("G2_", "tau iw iw_nfft iw_pp iw_pp_nfft iw_ph iw_ph_nfft iwll_pp iwll_ph")
OF_CTSEG = ("g2w", "g3w")
"""The two-particle functions of CT-HYB, and those of CT-SEG."""

_BOXES: dict[str, Any] = {
    "measure_G2_block_order": "block_order::AABB",
    "measure_G2_blocks": None,
    "measure_G2_n_tau": 10,
    "measure_G2_n_bosonic": 30,
    "measure_G2_n_fermionic": 30,
    "measure_G2_n_l": 20,
    "n_w_b_vertex": 10,
    "n_w_f_vertex": 10,
}

DEFAULTS: dict[str, Any] = {
    "h_int": None,
    "h_loc0": None,
    "imag_threshold": 1e-13,
    "off_diag_threshold": 0.0,
    "n_tau_G": 0,
    "n_tau_chi2": 0,
    "measure_O_tau": None,
    **dict.fromkeys(_family("measure_", "density_matrix nn_static nn_tau state_hist"), False),
    **dict.fromkeys(_family("measure_", "Sperp_tau Sperp_asym_tau nn_nu_dlr"), False),
    "dlr_omega_max": 100.0,
    "dlr_epsilon": 1e-8,
    **{f"measure_{name}": False for name in (*VERTICES, *OF_CTSEG)},
    **_BOXES,
}
"""The keywords that shape the problem or ask for a measurement."""

DLR_CUTOFFS = ("dlr_omega_max", "dlr_epsilon")
"""Of the mesh of `nn_nu_dlr`."""

ALWAYS_MEASURED = _family("measure_", "G_tau g_tau G_l g_l F_tau densities average_sign")

WITHOUT_EFFECT = (
    *_family("", "n_cycles length_cycle n_warmup_cycles random_name proposal_prob initial_configuration"),
    *_family("", "use_trace_estimator use_norm_as_weight performance_analysis nfft_buf_sizes"),
    *_family("", "partition_method quantum_numbers histogram_max_order perform_post_proc perform_tail_fit"),
    *_family("", "postprocess analytic_hf truncate_uchi dlr_eps"),
    *_family("", "visualize_config measure_dyn_corr measure_G2_iwll_nfft_buf_size"),
    *_family("fit_", "min_n max_n min_w max_w max_moment known_moments"),
    *_family("det_", "init_size n_operations_before_check precision_warning precision_error"),
    *_family("", "det_singular_threshold measure_pert_order measure_O_tau_min_ins"),
    *_family("move_", "shift double global global_prob move_segment swap_spin_lines"),
    *_family("move_", "insert_segment remove_segment split_segment regroup_segment"),
    *_family("move_", "insert_spin_segment remove_spin_segment split_spin_segment regroup_spin_segment"),
    *_family("move_double_", "insert_segment remove_segment"),
)

_FAMILIES_WITHOUT_EFFECT = ("worm_", "measure_F_")
"""CT-HYB's ways to sample ΣG, which `results.F_tau` always holds. Their names vary between its versions."""

REFUSED = {"hartree_shift": "put the levels, with the chemical potential, in h_loc0"}
"""Keywords that are errors unless they are switched off."""


_KNOWN = (*DEFAULTS, *OURS, *ALWAYS_MEASURED, *WITHOUT_EFFECT, *REFUSED, "random_seed")


class Request(NamedTuple):
    settings: dict[str, Any]
    """A value for every key of DEFAULTS."""
    options: dict[str, Any]
    """For `solve`."""
    without_effect: list[str]


def sort_keywords(given: Mapping[str, Any], n_modes: int) -> Request:
    settings, options, idle = dict(DEFAULTS), {}, []
    for name, value in given.items():
        if name in DEFAULTS:
            settings[name] = DEFAULTS[name] if value is None else value
            if name in DLR_CUTOFFS and not given.get("measure_nn_nu_dlr"):
                idle.append(name)
            if name in _BOXES and not _is_asked(given, VERTICES if "G2" in name else OF_CTSEG):
                idle.append(name)
        elif name in OURS:
            options[name] = value
        elif name == "truncate_uchi" and given.get("measure_nn_nu_dlr"):
            continue  # solve_generic reads it after the solve
        elif name in WITHOUT_EFFECT:
            idle.append(name)
        elif name in REFUSED:
            if value is not None and (hasattr(value, "__len__") or value):
                raise InputError(f"{name} is not supported: {REFUSED[name]}")
        elif name in ("loc_n_min", "loc_n_max"):
            if (_number(given, name) > 0) if name == "loc_n_min" else (_number(given, name) < n_modes):
                raise InputError(f"{name}={value} is not supported: every local state is kept")
        elif name.startswith(_FAMILIES_WITHOUT_EFFECT) and name not in ALWAYS_MEASURED:
            idle.append(name)
        else:
            checked_choice(name, "keyword", _KNOWN)
    for name in ("imag_threshold", "off_diag_threshold"):
        _number(settings, name)
    if given.get("random_seed") is not None:
        seed = _number(given, "random_seed") % 2**63
        if options.get("seed") is not None and given["seed"] != given["random_seed"]:
            raise InputError("give seed or random_seed, not both")
        options["seed"] = seed
    if options.get("max_time") is not None and _number(options, "max_time") <= 0:
        options["max_time"] = None
    return Request(settings, options, idle)


def notice(names: Iterable[str]) -> str:
    return f"lognmps: these keywords have no effect (tolerance sets the accuracy): {', '.join(names)}"


def _is_asked(given: Mapping[str, Any], functions: Iterable[str]) -> bool:
    return any(np.any(given.get(f"measure_{name}")) for name in functions)


def _number(given: Mapping[str, Any], name: str) -> Any:
    if not isinstance(given[name], numbers.Real):
        raise InputError(f"{name} must be a number, not {given[name]!r:.60}")
    return given[name]
