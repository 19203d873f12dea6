"""Heun's explicit method and TDVP fail on the logarithmic grid, where the trapezoid rule does not."""

import warnings
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import spin_chain as chain
from harness import run_benchmark
from matplotlib.figure import Figure

from lognmps_solver._evolution.application import apply
from lognmps_solver._evolution.sweep import Truncation
from lognmps_solver._evolution.trajectory import Stepping
from lognmps_solver._tensors import mpo
from lognmps_solver._tensors.mps import Mps
from lognmps_solver._tensors.overlaps import matrix_elements

FIRST_PANEL = 0.1
FAILED = 0.3
"""The overlap error at which a run is given up."""
MAX_BOND = 100
"""Amplified noise is highly entangled. This keeps a run cheap while it fails."""


def energy(state: Mps) -> float:
    return float(matrix_elements([chain.heisenberg(len(state))], [state], [state])[0, 0])


def heun(length: int, edges: np.ndarray) -> Iterator[Mps]:
    """A step is 1 - z + z²/2 = (1 + (1 - z)²) / 2, with z = step * (H - <H>), applied as one MPO."""
    state, minus_one = chain.neel(length), chain.heisenberg(length, 0.0, -1.0).arrays
    for step in np.diff(edges):
        euler = chain.heisenberg(length, -step, 1 + step * energy(state)).arrays
        square = [np.einsum("abst,cdtu->acbdsu", w, w).reshape(len(w) ** 2, -1, 2, 2) for w in euler]
        operator = mpo.from_dense([chain.UP_DOWN] * length, mpo.difference(square, minus_one), float)
        state = apply(operator, state, Truncation(chain.CUTOFF, MAX_BOND))
        yield state


def tdvp(length: int, edges: np.ndarray) -> Iterator[Mps]:
    """It ends early if TeNPy's local solves overflow."""
    model, state = chain.tenpy_chain(length)
    advance = chain.tenpy_tdvp(model, state, max_bond=MAX_BOND)
    for step in np.diff(edges):
        with warnings.catch_warnings(), np.errstate(over="raise", invalid="raise"):
            warnings.simplefilter("ignore")
            try:
                advance(step)
            except (FloatingPointError, ValueError, np.linalg.LinAlgError) as error:
                print(f"  TDVP halts in a step of {step:g}: {error}")
                return
        yield chain.from_tenpy(state)


def trapezoid(length: int, edges: np.ndarray, steps: int) -> Iterator[Mps]:
    stepping = Stepping(chain.CUTOFF, FIRST_PANEL, nodes=1, steps=steps)
    return (state for state, _ in chain.timed_states(length, edges[1:], stepping))


def measure(quick: bool) -> dict:
    data = {"Heun": compare(heun, 8, 64.0, (1,)) if quick else compare(heun, 100, 8.0, (4, 8))}
    if chain.HAVE_TENPY:
        data["TDVP"] = compare(tdvp, 6, 64.0, (1,)) if quick else compare(tdvp, 12, 512.0, (1, 2, 4))
    return data


def compare(
    method: Callable[[int, np.ndarray], Iterator[Mps]], length: int, end: float, counts: tuple
) -> dict:
    """The errors of a method and of the trapezoid rule, for each number of steps per panel."""
    grids = {n: Stepping(chain.CUTOFF, FIRST_PANEL, steps=n).edges(end) for n in counts}
    times = grids[max(counts)][1:]
    states = [state for state, _ in chain.timed_states(length, times, Stepping(1e-12, FIRST_PANEL))]

    def reference(time: float) -> Mps:
        return states[np.argmin(np.abs(times - time))]

    data: dict = {"length": length, "critical": {}, "method": {}, "trapezoid": {}}
    for n, edges in grids.items():
        print(f"{method.__name__}, L = {length}, n = {n}")
        if method is heun:
            # It amplifies the highest level, that of the ferromagnet, once step * (its energy - <H>) > 2.
            data["critical"][n] = next(
                a for a, b in pairwise(edges[1:]) if (b - a) * ((length - 1) / 4 - energy(reference(a))) > 2
            )
            print(f"  should be unstable from tau = {data['critical'][n]:.3g}")
        for name, run in {"method": method(length, edges), "trapezoid": trapezoid(length, edges, n)}.items():
            errors = []
            for time, state in zip(edges[1:], run, strict=False):
                errors.append(chain.overlap_error(state, reference(time)))
                if name == "method" and errors[-1] > FAILED:
                    break
            reached = edges[1 : len(errors) + 1]
            data[name][n] = {"times": reached.tolist(), "errors": errors}
            print(
                f"  {name:9} reaches tau = {reached[-1]:.3g} with a step of {np.diff(reached)[-1]:.3g} "
                f"and an error of {errors[-1]:.1e}",
                flush=True,
            )
    return data


def draw(data: dict) -> Figure:
    figure = Figure(figsize=(11, 4), layout="constrained")
    for axes, (name, runs) in zip(figure.subplots(1, len(data), squeeze=False)[0], data.items(), strict=True):
        for k, (n, run) in enumerate(runs["method"].items()):
            ours = runs["trapezoid"][n]
            axes.loglog(run["times"], run["errors"], ".-", color=f"C{k}", label=f"n = {n}")
            axes.plot(ours["times"], ours["errors"], ":", color=f"C{k}")
            if n in runs["critical"]:
                axes.axvline(runs["critical"][n], color=f"C{k}", linewidth=0.8)
        axes.set(
            xlabel="τ (vertical lines: predicted onset)" if runs["critical"] else "τ",
            ylabel="overlap error",
            title=f"{name} (solid) and the trapezoid rule (dotted), L = {runs['length']}",
        )
        axes.legend(loc="upper left")
    return figure


if __name__ == "__main__":
    if not chain.HAVE_TENPY:
        print("TeNPy is not installed, so its runs are left out")
    run_benchmark("heisenberg_stability", __doc__, measure, draw)
