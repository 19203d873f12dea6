"""In place of `triqs_ctseg.postprocessing`."""

from .._triqs.postprocessing import compute_sigma_hartreefock, postprocess, postprocess_sigma
from .._triqs.screening import (
    build_color_tables,
    check_spectrum,
    extract_screen_matrix_from_D0_tau,
    extract_u_tensor_from_h_int,
    postprocess_pi,
)

__all__ = [
    "postprocess",
    "postprocess_sigma",
    "postprocess_pi",
    "compute_sigma_hartreefock",
    "extract_u_tensor_from_h_int",
    "extract_screen_matrix_from_D0_tau",
    "build_color_tables",
    "check_spectrum",
]
