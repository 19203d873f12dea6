"""This solver inside DMFT frameworks. doc/triqs.md describes them."""
