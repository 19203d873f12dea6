"""The quick modes of the engine's benchmarks run, draw their figures and show what they claim."""

import importlib
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")

    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "--quick", "--output", str(tmp_path)])
        script = importlib.import_module(name)
        script.run_benchmark(name, script.__doc__, script.measure, script.draw)
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return json.loads((tmp_path / f"{name}.json").read_text())

    return run


def test_heisenberg(run):
    data = run("heisenberg")
    worst = {name: max(each["errors"]) for name, each in data["runs"].items()}
    assert worst["trapezoid, n = 4"] / worst["trapezoid, n = 8"] == pytest.approx(4, rel=0.1)
    assert worst["spectral"] < worst["trapezoid, n = 4"] / 10
    # The lowest level of six spins, by exact diagonalisation.
    swaps = [np.eye(64).reshape((2,) * 12).swapaxes(j, j + 1).reshape(64, 64) for j in range(5)]
    lowest = np.linalg.eigvalsh(sum(swaps) / 2)[0] - 5 / 4
    assert [energy for energy, _, _ in data["dmrg"].values()] == pytest.approx([lowest] * len(data["dmrg"]))
    if importlib.util.find_spec("tenpy"):
        assert worst["TDVP"] < 1e-3
        assert np.all(np.diff(data["extrapolated"]["seconds"]) >= 0)


@pytest.mark.parametrize("peer", [True, False])
def test_stability(run, monkeypatch, peer):
    if peer:
        pytest.importorskip("tenpy")
    monkeypatch.setattr("spin_chain.HAVE_TENPY", peer)
    data = run("heisenberg_stability")
    heun, trapezoid, critical = (data["Heun"][key]["1"] for key in ("method", "trapezoid", "critical"))
    assert heun["errors"][-1] > 0.3 and critical < heun["times"][-1] <= 8 * critical
    assert trapezoid["times"][-1] == 64 and trapezoid["errors"][-1] < 1e-3
    assert ("TDVP" in data) == peer


def test_sweep(run, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["sweep", "--quick"])
    assert importlib.import_module("sweep").main() == 0
    dense, sparse = map(float, re.findall(r"energy (-[\d.]+)", capsys.readouterr().out))
    assert sparse == pytest.approx(dense, abs=1e-4)
