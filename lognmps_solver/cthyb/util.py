"""In place of `triqs_cthyb.util`."""

from collections.abc import Mapping as _Mapping
from typing import Any as _Any

from .._triqs.local_averages import orbital_occupations
from .._triqs.reading import block_structure as _block_structure
from .._validation.choices import checked_choice as _checked_choice

__all__ = ["block_size_from_gf_struct", "estimate_nfft_buf_size", "orbital_occupations"]

_NFFT_BUFFER = 100
"""CT-HYB's default."""


def block_size_from_gf_struct(block_name: str, gf_struct: _Any) -> int:
    """The number of orbitals in a block."""
    sizes = dict(_block_structure(gf_struct))
    return sizes[_checked_choice(block_name, "block", sizes)]


def estimate_nfft_buf_size(gf_struct: _Any, pert_order_histograms: _Mapping[str, _Any]) -> dict[str, int]:
    """A value for `nfft_buf_sizes`: CT-HYB's default for each block. No buffer is used here, and no
    perturbation orders are sampled to estimate one from."""
    return {name: _NFFT_BUFFER for name, _ in _block_structure(gf_struct)}
