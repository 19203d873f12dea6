"""The rule behind method="auto". doc/performance.md has the measurements."""

from .._model.problem import ImpurityProblem
from .options import Options


def choose_method(problem: ImpurityProblem, options: Options, ranks: int) -> str:
    if options.method != "auto":
        return options.method
    return "purification"
