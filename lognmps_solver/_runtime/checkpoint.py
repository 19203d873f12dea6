"""The file that lets a killed run continue. doc/batch.md describes the format."""

import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._model.problem import ImpurityProblem
from .._options import Options
from .._storage.atomic import check_writable, remove_leftovers
from .._storage.tree import read_tree, write_tree
from .._tensors.mps import Arm, Mps
from .._tensors.tensor import Tensor, rebuild
from .._thermal.dlr import Dlr
from .._thermal.markov_chains import Chains, decode_chains, encode_chains
from .._thermal.purification import PartialRun
from .._thermal.run import Run
from .first_checkpoints import migrated
from .signature import Signature, signature

FORMAT = "lognmps_solver checkpoint"
VERSION = 2
INTERVAL = 2.0
"""Least number of seconds between two writes."""


class Checkpoint:
    """All the work done so far. Without a path it lives in memory only.

    Purification runs are remembered by their settings, so a resumed solve makes the same decisions again
    and finds the answers here.
    """

    def __init__(self, problem: ImpurityProblem, options: Options, complain: Callable[[str], None]) -> None:
        self.path = path = options.checkpoint
        self._problem, self._signature, self._complain = problem, signature(problem, options), complain
        self.dlr: Dlr | None = None
        self.runs: dict[str, Run] = {}
        self.partial_runs: dict[str, PartialRun] = {}
        self.chains: Chains | None = None
        self.resumed = self._failed = False
        self.first_release = False
        """Whether it holds runs of version 1."""
        self._written = time.monotonic()
        if path is None:
            return
        check_writable(path, "checkpoint")
        if path.exists():
            self._read(path)
        remove_leftovers(path)

    def save(self, now: bool = False) -> bool:
        """Writes the file if it is time to. A failure is reported, and the run goes on."""
        if self.path is None or self.dlr is None or not (now or time.monotonic() - self._written >= INTERVAL):
            return False
        tree = {
            "format": FORMAT,
            "version": VERSION,
            "signature": self._signature._asdict(),
            "first_release": self.first_release,
            "dlr": asdict(self.dlr),
            "runs": {key: vars(run) for key, run in self.runs.items()},
            "passages": {
                key: _encode_partial_run(partial_run) for key, partial_run in self.partial_runs.items()
            },
            "chains": self.chains and encode_chains(self.chains),
        }
        try:
            write_tree(self.path, tree)
            self._failed = False
        except OSError as error:
            if not self._failed:
                self._complain(
                    f"cannot write the checkpoint {self.path} ({error.strerror}); any older one is intact"
                )
            self._failed = True
        self._written = time.monotonic()
        return not self._failed

    def _read(self, path: Path) -> None:
        advice = "it is left untouched; delete it or choose another path"
        try:
            tree = read_tree(path)
            if tree["format"] != FORMAT:
                raise ValueError
            if tree["version"] > VERSION:
                raise InputError(
                    f"the checkpoint {path} has format version {tree['version']}, which needs a newer release"
                )
            if not self._signature.matches(Signature(**tree["signature"])):
                raise InputError(
                    f"the checkpoint {path} belongs to another problem or other observables; {advice}"
                )
            if tree["version"] == 1:
                tree = migrated(tree, self._problem)
            self.first_release = tree["first_release"]
            self.dlr = Dlr(**tree["dlr"])
            self.runs = {key: Run(**run) for key, run in tree["runs"].items()}
            self.partial_runs = {
                key: _decode_partial_run(partial_run) for key, partial_run in tree["passages"].items()
            }
            self.chains = tree["chains"] and decode_chains(tree["chains"])
        except (InputError, MemoryError):
            raise
        except PermissionError:
            raise InputError(f"cannot read the checkpoint {path}: permission denied") from None
        except Exception:  # each reader has its own ways of failing on a damaged file
            raise InputError(f"the checkpoint {path} is damaged or is not a checkpoint; {advice}") from None
        self.resumed = True


def _encode_partial_run(partial_run: PartialRun) -> dict[str, Any]:
    def encode(tensor: Tensor) -> list[Any]:
        return [tensor.description(), tensor.data]

    frames = {id(state.arms): state.arms for state in partial_run.states.values()}
    return vars(partial_run) | {
        "arms": [[[encode(tensor) for tensor in arm] for arm in arms] for arms in frames.values()],
        "states": [
            [k, list(frames).index(id(state.arms)), encode(state.center), state.log_norm]
            for k, state in partial_run.states.items()
        ],
    }


def _decode_partial_run(tree: dict[str, Any]) -> PartialRun:
    def arm(tensors: list[Any]) -> Arm:
        return tuple(rebuild(*tensor) for tensor in tensors)

    frames = [(arm(left), arm(right)) for left, right in tree.pop("arms")]
    states = {
        k: Mps(frames[frame], rebuild(*center), log_norm) for k, frame, center, log_norm in tree["states"]
    }
    return PartialRun(**{**tree, "states": states})
