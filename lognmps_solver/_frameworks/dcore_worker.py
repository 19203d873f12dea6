"""One solve on every rank: python -m lognmps_solver._frameworks.dcore_worker JOB RESULT."""

import pickle
import sys
from pathlib import Path

from .._runtime.ranks import Ranks
from .._solve.solve import solve


def main(job: str, answer: str) -> None:
    problem, options = pickle.loads(Path(job).read_bytes())
    result = solve(problem, **options)
    if Ranks().rank == 0:
        result.save(answer)


if __name__ == "__main__":
    main(*sys.argv[1:])
