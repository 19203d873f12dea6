"""From Matsubara frequencies to the real axis, for any causal function. See doc/spectra.md."""
