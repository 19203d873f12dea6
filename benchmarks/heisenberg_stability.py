"""Heun's explicit method and TDVP fail on the logarithmic grid, where the trapezoid rule does not."""

import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import spin_chain as chain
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
MAX_BOND = 200
"""Amplified noise is highly entangled. Nothing reaches this bond dimension before it fails."""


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
    length, end, counts = (8, 64.0, (1,)) if quick else (100, 1000.0, (1, 2, 4))
    grids = {n: Stepping(chain.CUTOFF, FIRST_PANEL, steps=n).edges(end) for n in counts}
    times = grids[max(counts)][1:]
    states = [state for state, _ in chain.timed_states(length, times, Stepping(1e-12, FIRST_PANEL))]

    def reference(time: float) -> Mps:
        return states[np.argmin(np.abs(times - time))]

    data: dict = {"length": length, "critical": {}, "Heun": {}, "TDVP": {}, "trapezoid": {}}
    for n, edges in grids.items():
        # Heun amplifies the highest level, that of the ferromagnet, once step * (its energy - <H>) > 2.
        data["critical"][n] = next(
            a for a, b in pairwise(edges[1:]) if (b - a) * ((length - 1) / 4 - energy(reference(a))) > 2
        )
        print(f"n = {n}: Heun should be unstable from tau = {data['critical'][n]:.3g}")
        methods = {"Heun": heun(length, edges), "trapezoid": trapezoid(length, edges, n)}
        for name, run in (methods | ({"TDVP": tdvp(length, edges)} if chain.HAVE_TENPY else {})).items():
            errors = []
            for time, state in zip(edges[1:], run, strict=False):
                errors.append(chain.overlap_error(state, reference(time)))
                if errors[-1] > FAILED:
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
    for axes, name in zip(figure.subplots(1, 2, sharey=True), ("Heun", "TDVP"), strict=True):
        for k, (n, run) in enumerate(data["trapezoid"].items()):
            axes.loglog(run["times"], run["errors"], ":", color=f"C{k}", label=f"trapezoid, n = {n}")
        for k, (n, run) in enumerate(data[name].items()):
            axes.plot(run["times"], run["errors"], ".-", color=f"C{k}", label=f"{name}, n = {n}")
            if name == "Heun":
                axes.axvline(data["critical"][n], color=f"C{k}", linewidth=0.8)
        axes.set(xlabel="τ", title=f"{name} on the logarithmic grid, L = {data['length']}")
        axes.legend(fontsize="small", loc="upper right" if name == "Heun" else "upper left")
    figure.axes[0].set(ylabel="overlap error", xlabel="τ (vertical lines: predicted onset)")
    return figure


if __name__ == "__main__":
    chain.run_benchmark("heisenberg_stability", __doc__, measure, draw)
