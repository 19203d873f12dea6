"""What one calculation at fixed settings yields."""

from dataclasses import dataclass

from .._tensors.tensor import Array


@dataclass(frozen=True)
class Run:
    """A purification, a diagonalisation, or one METTS sample."""

    vector: Array
    """The averages, as `VectorLayout` places them. Equivalent elements are not yet averaged."""
    spread: float
    """Of a purification: the range of log Tr[ρ(β-τ) ρ(τ)] over τ, which is zero without truncation."""
    bond: int
    capped: bool
    nbytes: int
    seconds: float
    discarded: float = 0.0
    """The largest weight that a bond discarded."""
    log_weight: float = 0.0
    """Of a sample: log <i|exp(-βH)|i> of its configuration."""
