"""What an evolution took, and how hard it was truncated."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Effort:
    """The sum of two is the effort of doing one after the other."""

    bond: int = 0
    """The largest bond dimension."""
    capped: bool = False
    """Whether `max_bond` made a bond discard more than the cutoff."""
    discarded: float = 0.0
    """The largest weight that a bond discarded."""
    flops: float = 0.0
    """Of the products with H."""
    visits: float = 0
    """The local solves, one for each visit to a site."""
    nbytes: int = 0
    """Of the states that were held at once."""
    seconds: float = 0.0
    """Those that one process would take. Unlike the counts they are timed, so no decision rests on them."""

    def times(self, count: float) -> "Effort":
        """That of so many such evolutions in a row."""
        return replace(
            self, flops=self.flops * count, visits=self.visits * count, seconds=self.seconds * count
        )

    def __add__(self, other: "Effort") -> "Effort":
        return Effort(
            max(self.bond, other.bond),
            self.capped or other.capped,
            max(self.discarded, other.discarded),
            self.flops + other.flops,
            self.visits + other.visits,
            max(self.nbytes, other.nbytes),
            self.seconds + other.seconds,
        )
