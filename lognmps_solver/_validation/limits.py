"""Sizes beyond which input is refused at once. All lie far above what can be solved."""

from .._errors import InputError

MAX_ORBITALS = 64
"""Impurity modes, summed over the blocks."""

MAX_POLES = 2000
"""Bath modes of one block."""

MAX_POINTS = 2_000_000
"""Frequencies or times of one block."""

MAX_VALUES = 50_000_000
"""Points times matrix elements of one block, or of all blocks of a Solver's function."""

MAX_LEGENDRE = 1000
"""Legendre coefficients of a Solver."""

MAX_TABLE_BYTES = 256 * 2**20
"""A text table."""

MAX_TOML_BYTES = 4 * 2**20
"""A TOML problem file."""

MAX_ARCHIVE_BYTES = 2**30
"""What is read from an HDF5 archive, after decompression. The rest of the file is never touched."""

MAX_TERMS = 200_000
"""Terms of one operator in a file."""

MAX_FACTORS = 16
"""Creation and annihilation operators in one such term."""


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"too many {what}: {count}, and the limit is {limit}")
