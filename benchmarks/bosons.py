"""What a fast boson costs three Kanamori bands, and the calibration of the error bars with bosons.

The boson has ω = 15 and g/ω = 0.6, as the plasmon of SrVO₃, and the bare U is raised so that the screened one
stays. --calibration judges the bars as calibration.py does. They were tuned on the seeds below 128. Of
the 64 models that are reported, half are solved by "auto", and half by purification.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import calibration
from boson_models import draw_model, exact_answer, kind_of
from exact_models import correlators_of, observables_of
from harness import run_benchmark
from impurities import kanamori, timed_solve
from matplotlib.figure import Figure

import lognmps_solver as ls

FREQUENCY, DISPLACEMENT = 15.0, 0.6
MODELS = 128


def with_plasmon(problem: ls.ImpurityProblem) -> ls.ImpurityProblem:
    coupling = (
        DISPLACEMENT * FREQUENCY * sum(ls.n(name, i) for name, n in problem.gf_struct for i in range(n))
    )
    h_int = problem.h_int + coupling**2 / FREQUENCY
    return ls.ImpurityProblem(
        problem.beta, problem.h_loc0, h_int, problem.delta, [ls.Boson(FREQUENCY, coupling)]
    )


def measure(quick: bool) -> dict:
    problem, data = kanamori(1, 4.0) if quick else kanamori(3, 40.0, energy=-0.9), {}
    for name, each in (("without", problem), ("with a plasmon", with_plasmon(problem))):
        result, data[name] = timed_solve(each, tolerance=1e-2, seed=1)
        print(f"{name}: {data[name]:.1f} s by {result.method}, error {result.error:.1e}", flush=True)
    return data


def draw(data: dict) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.bar(list(data), list(data.values()))
    axes.set(ylabel="CPU seconds")
    return figure


def solves(quick: bool) -> Iterator[calibration.Solve]:
    for seed in (0, 6) if quick else range(MODELS, 2 * MODELS, 2):
        problem, method = draw_model(seed).problem, "auto" if seed < 1.5 * MODELS else "purification"
        asked = {"observables": observables_of(problem), "correlators": correlators_of(problem)}
        tolerance = calibration.TOLERANCES[seed // 8 % 3]
        result = ls.solve(
            problem, method=method, tolerance=tolerance, max_time=calibration.LONGEST, verbosity=0, **asked
        )
        yield f"{kind_of(seed)}, {method}", seed, result, exact_answer(seed, Path("exact_answers"))


if __name__ == "__main__":
    if "--calibration" in sys.argv:
        sys.argv.remove("--calibration")
        run_benchmark(
            "bosons_calibration", __doc__, lambda quick: calibration.measure(solves(quick)), calibration.draw
        )
    else:
        run_benchmark("bosons", __doc__, measure, draw)
