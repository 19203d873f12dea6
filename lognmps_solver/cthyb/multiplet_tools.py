"""In place of `triqs_cthyb.multiplet_tools`."""

from .._triqs.multiplets import multiplet_analysis

__all__ = ["multiplet_analysis"]
