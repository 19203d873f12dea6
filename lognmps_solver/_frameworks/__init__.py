"""This solver inside DMFT frameworks. doc/solid_dmft.md and doc/dcore.md describe them."""
