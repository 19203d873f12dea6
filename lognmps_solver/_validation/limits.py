"""Sizes beyond which input is refused at once. All lie far above what can be solved."""

from .._errors import InputError

MAX_ORBITALS = 64
"""Impurity modes, summed over the blocks."""

MAX_SCREENED_ORBITALS = 20
"""The same with a retarded interaction. The bosons are sized for every set of occupations."""

MAX_BOSONS = 20_000
"""In a list. A long one is a discretised spectrum, and is fitted."""

MAX_POINTS = 2_000_000
"""Frequencies or times of one block."""

MAX_VALUES = 50_000_000
"""Numbers in one array, such as a block's Δ or couplings, or in all blocks of a Solver's function."""

MAX_MAGNITUDE = 1e50
"""Of an energy, a coefficient or β, and of 1/β. Their products then stay within double precision."""

MAX_TEMPERATURES = 2000
"""Of `scan_betas`. A purification keeps a state for each, and so many take 0.3 GB for one band."""

MAX_QUANTITIES = 10_000
"""Observables, and correlators. A Solver's checkpoint of version 2 has up to 6563 observables."""

MAX_COMPONENTS = 50_000
"""Of two-particle functions, before symmetry. A d shell in one block has 10,000."""

MAX_AVERAGES = 1_000_000
"""Observables and elements of the density, at all temperatures. Each source of error keeps many copies."""

MAX_THREADS = 1024
"""Of one process."""

MAX_LEGENDRE = 1000
"""Legendre coefficients of a Solver."""

MAX_TABLE_BYTES = 256 * 2**20
"""A text table."""

MAX_TOML_BYTES = 4 * 2**20
"""A TOML problem file."""

MAX_ARCHIVE_BYTES = 2**30
"""What is read from an HDF5 archive, after decompression. The rest of the file is never touched."""

MAX_TERMS = 200_000
"""Terms of one operator in a file, of an interaction, or of all observables or correlators."""

MAX_POWER = 10_000
"""Of an operator."""

MAX_FACTORS = 16
"""Creation and annihilation operators in one term in a file."""


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"too many {what}: {count}, and the limit is {limit}")
