"""In place of `triqs_cthyb.tail_fit`."""

from .._triqs.local_averages import green_high_frequency_moments, sigma_high_frequency_moments
from .._triqs.tail_fit import tail_fit

__all__ = ["tail_fit", "sigma_high_frequency_moments", "green_high_frequency_moments"]
