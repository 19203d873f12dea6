"""The command line of a benchmark that draws a figure."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits


def run_benchmark(
    name: str, about: str | None, measure: Callable[[bool], dict], draw: Callable[[dict], Figure]
) -> None:
    """Measures on one core, and writes the numbers to name.json and the figure to name.png."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--quick", action="store_true", help="a small version, for a few seconds")
    parser.add_argument("--redraw", action="store_true", help="draw the numbers of an earlier run")
    parser.add_argument("--output", type=Path, default=Path(), help="folder for the figure and the numbers")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    numbers = arguments.output / f"{name}.json"
    if not arguments.redraw:
        with threadpool_limits(1):
            numbers.write_text(json.dumps(measure(arguments.quick)))
    draw(json.loads(numbers.read_text())).savefig(arguments.output / f"{name}.png", dpi=80)
