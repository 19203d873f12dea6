"""What one calculation at fixed settings yields."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import NumericalError
from .._evolution.effort import Effort
from .._tensors.tensor import Array


@dataclass(frozen=True)
class Averages:
    """Those of a purification, a diagonalisation, or one METTS sample."""

    vector: Array
    """As `VectorLayout` places them. Equivalent elements are not yet averaged."""
    effort: Effort
    spread: float = 0.0
    """Of a purification: the range of log Tr[ρ(β-τ) ρ(τ)] over τ, which is zero without truncation."""
    log_weight: float = 0.0
    """Of a sample: log <i|exp(-βH)|i> of its configuration."""
    off_centre: Array | None = None
    """Of a purification: the shift of the static averages in Tr[ρ(β-τ) A ρ(τ)] as τ leaves β/2, which is zero
    without truncation too."""

    def __post_init__(self) -> None:
        if not np.isfinite(self.vector).all():
            raise NumericalError("a NaN or an infinity appeared in the measured averages")

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Averages":
        """The inverse of `dataclasses.asdict`."""
        return cls(**{**tree, "effort": Effort(**tree["effort"])})
