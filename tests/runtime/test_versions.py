"""The record of versions never costs a finished solve."""

from importlib import metadata

import numpy as np

from lognmps_solver import ImpurityProblem, n, solve
from lognmps_solver._runtime.versions import versions


def test_packages_without_metadata_do_not_lose_the_solve(monkeypatch):
    def missing(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "version", missing)
    monkeypatch.delattr("pydlr.__version__", raising=False)
    versions.cache_clear()
    try:
        result = solve(ImpurityProblem(beta=2.0, h_loc0={"up": -1.0}, h_int=0 * n("up", 0)), verbosity=0)
    finally:
        versions.cache_clear()
    assert result.converged
    assert (result._record.versions["numpy"], result._record.versions["pydlr"]) == (np.__version__, "unknown")
