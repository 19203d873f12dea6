"""Quantum numbers, packed into the one 64-bit word that the kernel works with."""

from collections.abc import Iterable

from ._kernel import fuse, negate

__all__ = ["MAX_PARITIES", "Sites", "fuse", "negate", "pack"]

MAX_PARITIES = 16

Sites = list[list[int]]
"""The packed charge of every basis state of every site. All zero means no symmetry."""


def pack(numbers: Iterable[int], parities: Iterable[int] = ()) -> int:
    """One word for any number of U(1) charges and up to `MAX_PARITIES` Z2 charges.

    The word is additive under `fuse`. Parities beyond the limit are dropped, which only merges sectors.
    """
    word = 0
    for number in numbers:
        word = word * 0x9E3779B97F4B + int(number)
    bits = sum((int(parity) & 1) << k for k, parity in enumerate(parities) if k < MAX_PARITIES)
    return (word << MAX_PARITIES) % 2**64 | bits
