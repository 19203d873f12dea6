"""The predicted wall time of each method, in units of one METTS trajectory.

The constants are from two- and three-band models at β = 25 to 200. They are reckoned, not timed, so that a
solve can be repeated.
"""

import math
from typing import NamedTuple

from .._model.equivalence import equivalent_modes
from .calculation import Calculation
from .sampling import MIN_SAMPLES

_REFERENCE_BOND, _REFERENCE_COST, _POWER = 256, 25.0, 2.4
"""A purification at this bond dimension costs this much, and any other in proportion to this power."""
_SCATTER = 0.07
"""Of one sample's G. On cold paramagnetic metals it was 0.02 in short runs, and up to 0.12 with the tails."""
_MAGNETIC = 3.0
"""The factor on it if the spins are not equivalent, so that the moment of a sample does not cancel."""
_SAMPLING_SHARE = 0.8
"""Of the tolerance, which the other errors leave."""
_CORRECTIONS = 1.4
"""The cost of the samples with their corrections, over that without."""
_SHARED_SETUP, _SERIAL_SETUP = 12.0, 4.0
"""In samples: the first corrections, which ranks share, and the warm-up and the least length of a chain."""


class Costs(NamedTuple):
    purification: float
    metts: float
    next_rung: float
    bond: int
    samples: int

    def reason(self) -> str:
        ratio = max(self.purification, self.metts) / min(self.purification, self.metts)
        purification, metts = f"a purification to bond {self.bond}", f"about {self.samples} METTS samples"
        faster, slower = (metts, purification) if self.metts < self.purification else (purification, metts)
        return f"{faster} should be {ratio:.2g} times as fast as {slower}"


def predicted_costs(calculation: Calculation, bonds: list[int]) -> Costs:
    """`bonds` are those of the rungs that purification is expected to need yet."""
    worker = calculation.worker
    rungs = [
        _REFERENCE_COST * (bond / _REFERENCE_BOND) ** _POWER / min(worker.ranks.size, 2) for bond in bonds
    ]
    measured = [min(len(modes), 2) for modes in equivalent_modes(worker.problem)]
    scatter = _SCATTER * (_MAGNETIC if min(measured) == 1 else 1.0)
    samples = max(math.ceil((scatter / (_SAMPLING_SHARE * worker.options.tolerance)) ** 2), MIN_SAMPLES)
    trajectories = 2 + 4 * sum(measured) + 2 * len(worker.options.correlators)
    metts = trajectories * ((_CORRECTIONS * samples + _SHARED_SETUP) / worker.ranks.size + _SERIAL_SETUP)
    return Costs(sum(rungs), metts, rungs[0], bonds[-1], samples)
