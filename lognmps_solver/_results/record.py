"""Everything that a solve produces, as plain data: what rank 0 sends to the others and a file stores."""

from dataclasses import dataclass, field

from .._bath.fit import BathFit
from .._evolution.trajectory import Stepping
from .._hybridization.bath import Bath
from .._measure.dlr import Dlr
from .._measure.readings import Readings
from .._model.anderson import Arrangement
from .._model.oscillators import NO_OSCILLATORS, Oscillators
from .._multipoint.measured import Measured
from .._tensors.tensor import Array


@dataclass(frozen=True, eq=False)
class Record:
    method: str
    converged: bool
    warnings: tuple[str, ...]
    bath: BathFit
    tight: dict[str, Bath]
    """The fit that continues Δ to frequencies without data."""
    dlr: Dlr
    particle_hole: bool
    mean: Array
    """The vector of averages; `VectorLayout` names its parts."""
    shifts: dict[str, Array]
    floors: dict[str, float]
    """With `shifts`, the errors by source, as `Estimate` takes them."""
    stepping: Stepping
    bond: int
    n_samples: int
    inefficiency: float
    seed: int | None
    history: Array
    """Rows of wall seconds and estimated error."""
    wall_time: float
    n_ranks: int
    versions: dict[str, str]
    sigma_margin: float
    gap_power: float
    tau_reach: float
    """As `Estimate` takes these three. They are kept so that a stored result keeps its error bars."""
    arrangement: Arrangement | None
    power: float | None
    settled: bool
    fillings: list[list[int]] | None = None
    """As `Answer` has these four, for a warm start."""
    busy: float | None = None
    """The part of all ranks' time that they spent on tasks."""
    own_errors: dict[str, Readings] = field(default_factory=dict)
    """As `Estimate` takes them."""
    oscillators: Oscillators = NO_OSCILLATORS
    multipoint: Measured | None = None
    orbital_gaps: bool | None = None
    """As `Estimate` takes it. A result that was stored without it keeps its error bars."""
