"""The file that lets a killed run continue. doc/batch.md describes the format."""

import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .._compat.checkpoints import upgraded
from .._errors import InputError
from .._measure.averages import Averages
from .._measure.dlr import Dlr
from .._model.oscillators import Oscillators
from .._model.problem import ImpurityProblem
from .._model.stored_operators import oscillators_from, oscillators_tree
from .._options import Options
from .._storage.atomic import check_writable, remove_leftovers
from .._storage.tree import read_tree, write_tree
from .signature import Signature, signature

FORMAT = "lognmps_solver checkpoint"
VERSION = 3
_INTERVAL = 2.0
"""Least number of seconds between two writes."""
_WRITING_SHARE = 0.05
"""A large file is written so seldom that it takes no more of the time."""


class Checkpoint:
    """All the work done so far: finished tasks by their keys, and the state of each method as a plain tree.
    Without a path it lives in memory only."""

    def __init__(self, problem: ImpurityProblem, options: Options, complain: Callable[[str], None]) -> None:
        self.path = path = options.checkpoint
        self._signature, self._complain = signature(problem, options), complain
        self.dlr: Dlr | None = None
        self.oscillators: Oscillators | None = None
        self.finished: dict[str, Averages] = {}
        self.states: dict[str, Any] = {}
        """By method, as they were read, until that method runs."""
        self._followed: dict[str, Callable[[], Any]] = {}
        self.resumed = self._failed = False
        self._due = time.monotonic() + pause_after(0.0)
        if path is None:
            return
        check_writable(path, "checkpoint")
        if path.exists():
            self._read(path, problem, options)
        remove_leftovers(path)

    def begin(self, dlr: Dlr, oscillators: Oscillators) -> None:
        """With those of this solve. Work with other oscillators is of no use to it."""
        if self.oscillators not in (None, oscillators):
            self._complain("this tolerance needs finer bosons than the checkpoint's, so the work starts anew")
            self.finished, self.states, self.resumed = {}, {}, False
        self.dlr, self.oscillators = dlr, oscillators if oscillators.errors else None

    def follow(self, method: str, state: Callable[[], Any]) -> None:
        """From now on, this method's state is asked for at every write. It replaces the one that was read.
        What other methods had left "unfinished" is dropped, since it can be large."""
        self._followed[method] = state
        self.states.pop(method, None)
        for tree in self.states.values():
            tree["unfinished"] = None

    def save(self, now: bool = False, meanwhile: Callable[[], None] = lambda: None) -> bool:
        """Writes the file if it is time to, and calls `meanwhile` often. A failure is reported, and the run
        goes on."""
        if self.path is None or self.dlr is None or ((started := time.monotonic()) < self._due and not now):
            return False
        present = {method: state() for method, state in self._followed.items()}
        tree = {
            "format": FORMAT,
            "version": VERSION,
            "signature": self._signature._asdict(),
            "dlr": asdict(self.dlr),
            "oscillators": self.oscillators and oscillators_tree(self.oscillators),
            "finished": {key: asdict(averages) for key, averages in self.finished.items()},
            "states": self.states | present,
        }
        try:
            write_tree(self.path, tree, meanwhile)
            self._failed = False
        except OSError as error:
            if not self._failed:
                self._complain(
                    f"cannot write the checkpoint {self.path} ({error.strerror}); any older one is intact"
                )
            self._failed = True
        ended = time.monotonic()
        self._due = ended + pause_after(ended - started)
        return not self._failed

    def _read(self, path: Path, problem: ImpurityProblem, options: Options) -> None:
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
            tree = upgraded(tree, problem, options)
            self.dlr, self.states = Dlr(**tree["dlr"]), tree["states"]
            self.oscillators = oscillators_from(tree["oscillators"]) if tree.get("oscillators") else None
            self.finished = {key: Averages.from_tree(each) for key, each in tree["finished"].items()}
        except (InputError, MemoryError):
            raise
        except PermissionError:
            raise InputError(f"cannot read the checkpoint {path}: permission denied") from None
        except Exception:  # each reader has its own ways of failing on a damaged file
            raise InputError(f"the checkpoint {path} is damaged or is not a checkpoint; {advice}") from None
        self.resumed = True


def stored_signature(path: Path) -> Signature | None:
    """None if there is no readable checkpoint. Opening it as a `Checkpoint` says what is wrong."""
    try:
        return Signature(**read_tree(path)["signature"])
    except Exception:
        return None


def pause_after(seconds: float) -> float:
    """The time until the next write, after one that took so long."""
    return max(_INTERVAL, seconds / _WRITING_SHARE)
