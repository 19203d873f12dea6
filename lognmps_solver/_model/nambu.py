"""Pairs of blocks, and the exchange of particles for holes in the second of each.

That makes a pair one block of ψ = (c_a, c†_b), and a problem with pairing one that conserves the number of ψ.
"""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

from .._errors import InputError
from .operators import Factor, Monomial, Operator, from_terms, particles_added, spell


class Pair(NamedTuple):
    first: str
    second: str
    name: str
    """Of the block of ψ."""
    size: int
    """Of either block."""

    @property
    def blocks(self) -> tuple[str, str]:
        return self.first, self.second


def checked_pairs(sizes: Mapping[str, int], **keywords: Any) -> tuple[Pair, ...]:
    """Those that are keys of any of the `keywords`, in the order of their first blocks."""
    keys: dict[tuple[str, str], None] = {}
    for what, given in keywords.items():
        if not isinstance(given, Mapping):
            raise InputError(f"{what} must be a dict by pairs of blocks, as in {{('up', 'dn'): ...}}")
        for key in given:
            if not isinstance(key, tuple) or len(key) != 2 or not all(block in sizes for block in key):
                raise InputError(f"{what} has the key {key!r:.60}, not a pair of the blocks {list(sizes)}")
            keys[key] = None
    pairs: list[Pair] = []
    for a, b in sorted(keys, key=lambda key: list(sizes).index(key[0])):
        if a == b:
            raise InputError(
                f"the block {a!r} cannot be paired with itself: pairing needs a conserved Sz, with the two "
                "spins in different blocks"
            )
        if twice := [block for pair in pairs for block in pair.blocks if block in (a, b)]:
            raise InputError(f"the block {twice[0]!r} is in two pairs; write each pair in one order only")
        if sizes[a] != sizes[b]:
            raise InputError(f"the paired blocks {a!r} and {b!r} must have the same number of orbitals")
        name = f"{a}_{b}"
        while name in sizes or name in (pair.name for pair in pairs):
            name += "_"
        pairs.append(Pair(str(a), str(b), name, sizes[a]))
    return tuple(pairs)


def in_nambu(operator: Operator, pairs: Iterable[Pair]) -> Operator:
    """The same operator, written with ψ."""
    return from_terms((_image(monomial, pairs), value) for monomial, value in operator)


def from_nambu(operator: Operator, pairs: Iterable[Pair]) -> Operator:
    """The inverse of `in_nambu`."""
    origins = {
        _image((factor,), pairs)[0]: factor
        for pair in pairs
        for factor in product((False, True), product(pair.blocks, range(pair.size)))
    }
    return from_terms((tuple(origins.get(x, x) for x in monomial), value) for monomial, value in operator)


def check_conservation(h_int: Operator, pairs: Iterable[Pair]) -> None:
    paired = {block for pair in pairs for block in pair.blocks}
    for monomial, _ in h_int:
        if not particles_added(_image(monomial, pairs)):
            continue
        if unpaired := sorted({block for _, (block, _) in monomial} - paired):
            raise InputError(
                f"h_int mixes the unpaired blocks {unpaired} with paired ones, by {spell(monomial)}; "
                "name their pairs in `anomalous` too, with None for Δ"
            )
        raise InputError(
            f"pairing needs a conserved Sz, but h_int has the term {spell(monomial)}; the first block of "
            "every pair must have one spin, and the second the other"
        )


def _image(monomial: Monomial, pairs: Iterable[Pair]) -> Monomial:
    def image(dagger: bool, block: str, i: int) -> Factor:
        for pair in pairs:
            if block in pair.blocks:
                return (
                    (dagger, (pair.name, i))
                    if block == pair.first
                    else (not dagger, (pair.name, pair.size + i))
                )
        return dagger, (block, i)

    return tuple(image(dagger, *mode) for dagger, mode in monomial)
