"""The state of a METTS calculation, which does not depend on the number of ranks."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from .._bath.fit import BathFit
from .._evolution.trajectory import Stepping
from .._hybridization.bath import Bath
from .._tensors.tensor import Array
from .statistics import Tally


@dataclass
class Chain:
    """Its random numbers follow from the seed, its index and `moves`."""

    moves: int = 0
    configuration: list[int] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)


@dataclass
class Chains:
    seed: int
    bath: BathFit
    order: str
    purify: str | int
    stepping: Stepping
    shifts: dict[str, Array]
    """The systematic errors of these settings."""
    floors: dict[str, float]
    outliers: Array
    """Samples of configurations next to a typical one, which a short chain may miss."""
    odds: Array
    """Their weights relative to the typical one."""
    members: list[Chain] = field(default_factory=list)
    goal: int = 0
    """The number of samples at which the error is next looked at."""
    bond: int = 1
    limit: str = ""
    """What kept the systematic errors above their share of the tolerance, if anything did."""

    @property
    def settings(self) -> tuple[Any, ...]:
        """Samples can be pooled only if these agree."""
        return self.bath.baths, self.order, self.purify, self.stepping

    @property
    def random(self) -> bool:
        """False if every mode has an ancilla, which makes all samples the same."""
        return bool(len(self.odds))

    @property
    def count(self) -> int:
        return sum(len(chain.tally.history) for chain in self.members)


def encode_chains(chains: Chains) -> dict[str, Any]:
    def member(chain: Chain) -> dict[str, Any]:
        stacked = {"sums": np.array(chain.tally.sums), "history": np.array(chain.tally.history)}
        return vars(chain) | {"tally": vars(chain.tally) | stacked}

    baths = [[name, bath.energies, bath.couplings] for name, bath in chains.bath.items()]
    return vars(chains) | {
        "bath": vars(chains.bath) | {"baths": baths},
        "stepping": asdict(chains.stepping),
        "members": [member(chain) for chain in chains.members],
    }


def decode_chains(tree: dict[str, Any]) -> Chains:
    def member(chain: dict[str, Any]) -> Chain:
        tally = chain["tally"] | {key: list(chain["tally"][key]) for key in ("sums", "history")}
        return Chain(**{**chain, "tally": Tally(**tally)})

    baths = {name: Bath(energies, couplings) for name, energies, couplings in tree["bath"]["baths"]}
    decoded: dict[str, Any] = {
        "bath": BathFit(**tree["bath"] | {"baths": baths}),
        "stepping": Stepping(**tree["stepping"]),
        "members": [member(chain) for chain in tree["members"]],
    }
    return Chains(**tree | decoded)
