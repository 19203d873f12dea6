"""This solver inside DCore. doc/triqs.md describes it."""
