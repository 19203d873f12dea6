"""A solver's `last_solve_parameters`: what was given, over CT-HYB's defaults. Also its stored form."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._results.result import Result
from .containers import native_operator
from .keywords import DEFAULTS, VERTICES
from .measurements import O_TAU
from .parameters import Keywords

_OF_CTHYB: dict[str, Any] = {
    "n_cycles": 0,  # it has no default there
    "length_cycle": 50,
    "n_warmup_cycles": 5000,
    "max_time": -1,
    "random_seed": 34788,  # of rank 0
    "random_name": "",
    "partition_method": "autopartition",
    "loc_n_min": 0,
    "loc_n_max": 2**31 - 1,
    "move_global_prob": 0.05,
    "measure_O_tau_min_ins": 10,
    "measure_G2_iwll_nfft_buf_size": 100,
    "det_init_size": 100,
    "det_n_operations_before_check": 100,
    "det_precision_warning": 1e-8,
    "det_precision_error": 1e-5,
    "det_singular_threshold": -1.0,
    **dict.fromkeys(["move_shift", "move_double", "measure_G_tau"], True),
    "measure_G_l": True,  # off there, but always measured here
    **dict.fromkeys(["use_trace_estimator", "use_norm_as_weight", "performance_analysis"], False),
    "measure_pert_order": False,
}
"""The defaults of CT-HYB 3.3 that are numbers or words."""

_COLLECTIONS: dict[str, type] = {
    "quantum_numbers": list,
    "measure_G2_blocks": set,
    **dict.fromkeys(["nfft_buf_sizes", "proposal_prob", "move_global"], dict),
}
"""Those that are empty by default."""


def as_used(given: Mapping[str, Any], result: Result) -> Keywords:
    kept = {name: x for name, x in given.items() if x is not None and name not in ("start_from", "comm")}
    return _completed({name: kind() for name, kind in _COLLECTIONS.items()} | kept, result)


def as_text(keywords: Mapping[str, Any]) -> str:
    """JSON of the numbers and strings, with null for an empty collection. Filled ones are left out, but
    for the pairs of blocks that G2 was measured for."""
    plain = {name: x.item() if isinstance(x, np.generic) else x for name, x in keywords.items()}
    empty = [name for name, kind in _COLLECTIONS.items() if isinstance(x := plain.get(name), kind) and not x]
    kept: dict[str, Any] = {name: x for name, x in plain.items() if isinstance(x, int | float | str)}
    if any(plain.get(f"measure_{name}") for name in VERTICES) and plain.get("measure_G2_blocks"):
        kept["measure_G2_blocks"] = sorted(map(list, plain["measure_G2_blocks"]))
    return json.dumps(kept | dict.fromkeys(empty))


def from_text(text: str, result: Result) -> Keywords:
    """The operators come back from the result."""
    keywords = {name: _COLLECTIONS[name]() if x is None else x for name, x in json.loads(text).items()}
    if blocks := keywords.get("measure_G2_blocks"):
        keywords["measure_G2_blocks"] = set(map(tuple, blocks)) if isinstance(blocks, list) else blocks
    if pair := result.options["correlators"].get(O_TAU):
        keywords["measure_O_tau"] = tuple(map(native_operator, pair))
    return _completed(keywords, result)


def _completed(keywords: dict[str, Any], result: Result) -> Keywords:
    """The verbosity and the seed have other defaults here, so they are those that were in effect."""
    seed = result.options["seed"] if result.seed is None else result.seed
    in_effect = {"verbosity": result.options["verbosity"]} | ({} if seed is None else {"random_seed": seed})
    h_int = native_operator(result.problem.h_int)
    return Keywords(_OF_CTHYB | DEFAULTS | in_effect | keywords, h_int=h_int)
