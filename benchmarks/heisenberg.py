"""The Heisenberg chain from the Néel state: CPU time, bond dimension and overlap error against τ.

Our steppers run beside TeNPy's TDVP with step 0.1, and our DMRG beside TeNPy's.
"""

import time

import numpy as np
import spin_chain as chain
from harness import run_benchmark
from matplotlib.figure import Figure

from lognmps_solver._evolution.application import compress
from lognmps_solver._evolution.ground_state import dmrg
from lognmps_solver._evolution.sweep import Truncation
from lognmps_solver._evolution.trajectory import Stepping
from lognmps_solver._tensors.mps import Mps

TDVP_STEP = 0.1
FIRST_PANEL = 0.1
ENERGY_TOLERANCE = 1e-6


def measure(quick: bool) -> dict:
    length, end, tdvp_end = (6, 100.0, 0.3) if quick else (100, 1000.0, 8.0)
    times = end * 2.0 ** np.arange(-np.ceil(np.log2(end / FIRST_PANEL)), 1)
    tdvp_times = np.unique(np.round(times[(times >= TDVP_STEP) & (times < tdvp_end)] / TDVP_STEP)) * TDVP_STEP
    every = np.union1d(times, tdvp_times)
    exact = Stepping(1e-13, FIRST_PANEL, sweeps=2)
    reference = {
        t: state for t, (state, _) in zip(every, chain.timed_states(length, every, exact), strict=True)
    }

    steppings = {"exponential": {}, "spectral": {"nodes": 6}}
    steppings |= {f"trapezoid, n = {n}": {"nodes": 1, "steps": n} for n in (2, 4, 8, 16)[: 3 if quick else 4]}
    runs = {}
    for name, settings in steppings.items():
        stepping = Stepping(chain.CUTOFF, FIRST_PANEL, **settings)
        states, seconds = zip(*chain.timed_states(length, times, stepping), strict=True)
        runs[name] = record(name, times, states, seconds, reference)
        if name in ("exponential", "spectral", "trapezoid, n = 4"):
            runs[name]["to_100"] = next(chain.timed_states(length, np.array([100.0]), stepping))[1]
    data = {"length": length, "runs": runs, "order": trapezoid_order(length), "dmrg": compare_dmrg(length)}
    if chain.HAVE_TENPY:
        runs["TDVP"] = record("TDVP", tdvp_times, *run_tdvp(length, tdvp_times), reference)
        later = {t: reference[t] for t in (*times[(times > tdvp_end / 2) & (times < 130)], end)}
        data["extrapolated"] = extrapolate_tdvp(length, runs["TDVP"], later)
        tdvp = data["extrapolated"]["to_100"]
        for name, run in runs.items():
            if "to_100" in run:
                print(
                    f"to tau = 100: {name} {run['to_100']:.2f} s, TDVP {tdvp:.0f} s (extrapolated), "
                    f"{tdvp / run['to_100']:.0f} times as long"
                )
    return data


def record(name: str, times: np.ndarray, states: tuple, seconds: tuple, reference: dict) -> dict:
    """`bases` are the bonds that a run works with, and `bonds` those of its state at the cutoff."""
    run = {
        "times": times.tolist(),
        "seconds": list(seconds),
        "bases": [state.max_bond for state in states],
        "bonds": [compress(state, Truncation(chain.CUTOFF)).max_bond for state in states],
        "errors": [chain.overlap_error(state, reference[t]) for t, state in zip(times, states, strict=True)],
    }
    print(
        f"{name:18} tau = {times[-1]:6g}: {seconds[-1]:6.1f} s, largest error {max(run['errors']):.1e}, "
        f"last {run['errors'][-1]:.1e}, largest basis {max(run['bases'])}, last bond {run['bonds'][-1]}",
        flush=True,
    )
    return run


def trapezoid_order(length: int) -> dict:
    """The step error alone. At the usual cutoff, truncation removes a part of it and hides its order."""
    time, errors = np.array([0.25]), {}
    exact, _ = next(chain.timed_states(length, time, Stepping(1e-14, FIRST_PANEL, sweeps=2)))
    for n in (2, 4, 8, 16):
        state, _ = next(chain.timed_states(length, time, Stepping(1e-14, FIRST_PANEL, nodes=1, steps=n)))
        errors[n] = chain.overlap_error(state, exact)
        print(f"trapezoid, n = {n:2} at tau = 0.25 and cutoff 1e-14: error {errors[n]:.2e}", flush=True)
    return errors


def run_tdvp(length: int, times: np.ndarray) -> tuple[tuple, tuple]:
    model, state = chain.tenpy_chain(length)
    advance, states, seconds = chain.tenpy_tdvp(model, state), [], []
    for steps in np.diff(np.round(times / TDVP_STEP), prepend=0).astype(int):
        start = time.process_time()
        for _ in range(steps):
            advance(TDVP_STEP)
        seconds.append(time.process_time() - start)
        states.append(chain.from_tenpy(state))
    return tuple(states), tuple(np.cumsum(seconds))


def extrapolate_tdvp(length: int, run: dict, states: dict[float, Mps]) -> dict:
    """Times a few TDVP steps from the reference state at each later time, and integrates their cost."""
    model, costs = chain.tenpy_chain(length)[0], []
    for state in states.values():
        advance = chain.tenpy_tdvp(model, chain.to_tenpy(model, state))
        advance(TDVP_STEP)
        start = time.process_time()
        advance(TDVP_STEP)
        advance(TDVP_STEP)
        costs.append((time.process_time() - start) / 2)
    times = np.union1d(np.geomspace(run["times"][-1], max(states), 50), [100.0])
    rates = np.interp(times, list(states), costs) / TDVP_STEP
    seconds = run["seconds"][-1] + np.append(0, np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2))
    to_100 = float(np.interp(100, times, seconds))
    return {"times": times.tolist(), "seconds": seconds.tolist(), "step_seconds": costs, "to_100": to_100}


def compare_dmrg(length: int) -> dict:
    """Both codes sweep from the Néel state until a sweep gains less than the tolerance."""
    start = time.process_time()
    hamiltonian, truncation = chain.heisenberg(length), Truncation(chain.CUTOFF)
    energy, state, _ = dmrg(hamiltonian, chain.neel(length), truncation, ENERGY_TOLERANCE, 50)
    out = {"ours": (energy, time.process_time() - start, state.max_bond)}
    if chain.HAVE_TENPY:
        from tenpy.algorithms.dmrg import TwoSiteDMRGEngine

        model, peer = chain.tenpy_chain(length)
        options = {"trunc_params": chain.tenpy_truncation(), "mixer": False, "combine": True}
        options |= {"max_E_err": ENERGY_TOLERANCE / abs(energy), "max_S_err": np.inf}
        start = time.process_time()
        energy, _ = TwoSiteDMRGEngine(peer, model, options).run()
        out["TeNPy"] = (float(energy), time.process_time() - start, int(max(peer.chi)))
    for name, (energy, seconds, bond) in out.items():
        print(f"DMRG, {name}: energy {energy:.9f} in {seconds:.1f} s, bond {bond}", flush=True)
    return out


def draw(data: dict) -> Figure:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    (cost, zoom), (bond, error) = figure.subplots(2, 2, sharex=True)
    for name, run in data["runs"].items():
        style = {"marker": ".", "label": name, "color": "black" if name == "TDVP" else None}
        cost.loglog(run["times"], run["seconds"], **style)
        (line,) = bond.plot(run["times"], run["bonds"], **style)
        error.loglog(run["times"], run["errors"], **style)
        if "to_100" in run:
            zoom.plot(run["times"], run["seconds"], marker=".", color=line.get_color())
            logs = np.log(run["times"][-4:])
            fit = np.polyval(np.polyfit(logs, run["seconds"][-4:], 1), logs)
            zoom.plot(run["times"][-4:], fit, color="grey", linewidth=4, alpha=0.4)
            bond.plot(run["times"], run["bases"], ":", color=line.get_color())
    if "extrapolated" in data:
        cost.plot(
            *(data["extrapolated"][key] for key in ("times", "seconds")), "k--", label="TDVP, extrapolated"
        )
    cost.set(ylabel="CPU seconds", title=f"Heisenberg chain, L = {data['length']}")
    zoom.set(ylabel="CPU seconds", title="grey: linear in log τ over the last decade")
    bond.set(xlabel="τ", ylabel="bond dimension", title="solid: the state; dotted: the working basis")
    error.set(xlabel="τ", ylabel="overlap error")
    cost.legend(fontsize="x-small", ncols=2)
    return figure


if __name__ == "__main__":
    if not chain.HAVE_TENPY:
        print("TeNPy is not installed, so its runs are left out")
    run_benchmark("heisenberg", __doc__, measure, draw)
