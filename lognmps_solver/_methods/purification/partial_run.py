"""A purification under way, and its form in a checkpoint."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ..._evolution.effort import Effort
from ..._tensors.mps import Arm, Mps
from ..._tensors.tensor import Tensor, rebuild


@dataclass
class PartialRun:
    """All that is needed to continue the trajectory."""

    time: float = 0.0
    discarded: float = 0.0
    """By the last step. It sets the cutoff and the enrichment of the next."""
    states: dict[int, Mps] = field(default_factory=dict)
    """By index of the requested time; -1 is the latest state."""
    effort: Effort = Effort()

    def tree(self) -> dict[str, Any]:
        """The states of one step share their arms, which are stored once."""

        def encode(tensor: Tensor) -> list[Any]:
            return [tensor.description(), tensor.data]

        frames = {id(state.arms): state.arms for state in self.states.values()}
        return vars(self) | {
            "effort": asdict(self.effort),
            "arms": [[[encode(tensor) for tensor in arm] for arm in arms] for arms in frames.values()],
            "states": [
                [k, list(frames).index(id(state.arms)), encode(state.center), state.log_norm]
                for k, state in self.states.items()
            ],
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "PartialRun":
        def arm(tensors: list[Any]) -> Arm:
            return tuple(rebuild(*tensor) for tensor in tensors)

        frames = [(arm(left), arm(right)) for left, right in tree["arms"]]
        states = {k: Mps(frames[f], rebuild(*center), log_norm) for k, f, center, log_norm in tree["states"]}
        return cls(tree["time"], tree["discarded"], states, Effort(**tree["effort"]))
