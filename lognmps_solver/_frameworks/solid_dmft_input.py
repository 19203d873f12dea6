"""Takes the sections with type = "lognmps" out of solid_dmft's input, and leaves ones for CT-HYB instead.

solid_dmft has closed lists of solvers, and only the name "cthyb" brings the occupations and energies from
the density matrix, the archive's entries and the copying between antiferromagnetic sites.
"""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from .._errors import InputError
from .._model.problem import ImpurityProblem
from .._options import checked_options
from .._triqs.keywords import OURS
from .._validation.arrays import checked_integer, finite_array
from .._validation.choices import checked_choice
from .._validation.limits import MAX_POINTS, check_limit
from .solid_dmft_screening import SCREENED

NAME = "lognmps"

_REQUIRED_BY_CTHYB = {"length_cycle": 1, "n_cycles_tot": 1, "n_warmup_cycles": 1}
_KEPT = (
    *("type", "idx_impurities", "imag_threshold", "off_diag_threshold", "random_seed"),
    *("measure_density_matrix", "measure_chi", "loc_n_min", "loc_n_max"),
)
"""All other keys for CT-HYB go back to their defaults. They steer the Monte Carlo, or would replace G and Σ
by a fit to them (measure_G_l, legendre_fit, crm_dyson_solver), or drop the imaginary part of the levels
(delta_interface)."""
_REFUSED = {
    "diag_delta": "it changes the model; use enforce_off_diag = false, with a larger block_threshold",
    "checkpoint": "every iteration has another problem, and solid_dmft restarts from its archive",
    "start_from": "each solve starts from the last one",
    "comm": "all ranks solve together",
    "observables": "use measure_density_matrix",
    "correlators": "use measure_chi",
}
_WITHOUT_RETARDED_PART = ("dynamic", "dyn_full")
"""solid_dmft defines no retarded part for these, so the bare interaction would be solved unscreened."""
_N_TAU_BOSONIC = 10001
"""solid_dmft's default for CT-SEG."""


@dataclass(frozen=True)
class Section:
    """One [[solver]] of ours."""

    impurities: list[int] | None
    """None for all."""
    options: dict[str, Any]
    without_effect: list[str]
    n_tau_bosonic: int

    def solves(self, impurity: int) -> bool:
        return self.impurities is None or impurity in self.impurities


def translate(
    config: Mapping[str, Any], cthyb_keys: Collection[str], has_cthyb: bool
) -> tuple[dict[str, Any], list[Section]]:
    """The input for solid_dmft, and our sections. `cthyb_keys` are those that this solid_dmft knows."""
    translated, sections = copy.deepcopy(dict(config)), []
    given, general = translated.get("solver", []), translated.get("general", {})
    entries = given if isinstance(given, list) else [given]
    if not entries or not all(isinstance(entry, dict) and "type" in entry for entry in entries):
        raise InputError(f'there must be a [solver], and each needs its type, such as type = "{NAME}"')
    for entry in entries:
        if entry["type"] == "cthyb" and not has_cthyb:
            raise InputError(f'type = "cthyb" needs CT-HYB, which is not installed; this solver is "{NAME}"')
        if entry["type"] == NAME:
            sections.append(_take_section(entry, cthyb_keys))
            _check_general(general if isinstance(general, dict) else {}, sections[-1])
    return translated, sections


def _take_section(entry: dict[str, Any], cthyb_keys: Collection[str]) -> Section:
    """Turns `entry` into one for CT-HYB."""
    options, idle = {}, []
    n_tau_bosonic = checked_integer(entry.pop("n_tau_bosonic", _N_TAU_BOSONIC), "n_tau_bosonic", 2)
    for key, value in list(entry.items()):
        checked_choice(key, "key of [solver]", [*OURS, *cthyb_keys, "n_tau_bosonic"])
        if key in _KEPT:
            continue
        del entry[key]
        if value == "<none>" or value is False and key not in OURS:
            continue
        if key in _REFUSED:
            raise InputError(f"{key} in [solver] is not supported: {_REFUSED[key]}")
        if key not in OURS:
            idle.append(key)
        elif key != "max_time" or value != -1:
            options[key] = value
    if "seed" in options and entry.get("random_seed", "<none>") != "<none>":
        raise InputError("give seed or random_seed in [solver], not both")
    if entry.get("measure_chi", "<none>") not in ("<none>", "SzSz", "NN"):
        raise InputError(f'measure_chi in [solver] must be "SzSz" or "NN", not {entry["measure_chi"]!r:.60}')
    impurities = entry.get("idx_impurities", "<none>")
    if impurities != "<none>" and not isinstance(impurities, list):
        raise InputError(f"idx_impurities in [solver] must be a list, not {impurities!r:.60}")
    entry.update(_REQUIRED_BY_CTHYB, type="cthyb")
    return Section(None if impurities == "<none>" else impurities, options, idle, n_tau_bosonic)


def _check_general(general: Mapping[str, Any], section: Section) -> None:
    if general.get("beta", "<none>") == "<none>":
        raise InputError("[general] needs beta: the solver works on Matsubara frequencies")
    checked_options(ImpurityProblem(general["beta"], {"any": 0.0}), section.options)
    _check_real_mesh(general)
    if general.get("gw_embedding"):
        raise InputError("gw_embedding is not supported")
    kinds = general.get("h_int_type")
    if isinstance(kinds, list):
        kinds = [kind for impurity, kind in enumerate(kinds) if len(kinds) == 1 or section.solves(impurity)]
    for kind in kinds if isinstance(kinds, list) else [kinds]:
        if kind in _WITHOUT_RETARDED_PART:
            raise InputError(
                f'h_int_type = "{kind}" is not supported, as solid_dmft would leave out its retarded part; '
                f'use "{SCREENED}"'
            )


def _check_real_mesh(general: Mapping[str, Any]) -> None:
    """It is only used after the last iteration."""
    if "n_w" in general:
        check_limit(checked_integer(general["n_w"], "n_w", 2), MAX_POINTS, "real frequencies (n_w)")
    if "w_range" in general:
        window = finite_array(general["w_range"], "w_range")
        if window.shape != (2,) or window[0] >= window[1]:
            raise InputError(f"w_range must be [lowest, highest], not {general['w_range']!r:.60}")
