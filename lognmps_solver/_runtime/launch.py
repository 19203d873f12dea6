"""What a launcher has told this process through its environment, whether or not MPI works."""

import os
from collections.abc import Mapping
from typing import NamedTuple

_MPI_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_MPI_RANKS = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE")
_SLURM_SIZE = "SLURM_STEP_NUM_TASKS"
"""Only srun sets it. SLURM_NTASKS is also set in the batch shell, where a process is alone."""


class Launch(NamedTuple):
    size: int
    """At least this many processes were started together."""
    remedy: str
    """What to do if MPI sees fewer."""


def launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """None if this process is alone."""

    def numbers(*names: str) -> list[int]:
        return [int(environment[name]) for name in names if environment.get(name, "").strip().isdecimal()]

    mismatch = "it uses another MPI library than the launcher does"
    # mpirun starts its daemons by srun, so Slurm's count is then that of the nodes.
    if sizes := numbers(*_MPI_SIZES):
        return Launch(max(sizes), mismatch) if max(sizes) > 1 else None
    terminal = "SLURM_PTY_PORT" in environment and numbers("SLURM_PROCID") == [0]  # of `srun --pty bash`
    if (tasks := max(numbers(_SLURM_SIZE), default=1)) > 1 and not terminal:
        return Launch(
            tasks,
            "start it with `srun --mpi=pmix`, `srun --mpi=pmi2` or mpirun, whichever suits the MPI library "
            f"of mpi4py; to give each task a job of its own, unset {_SLURM_SIZE} or pass comm=False",
        )
    if ranks := numbers(*_MPI_RANKS):
        return Launch(max(max(ranks) + 1, *numbers("PALS_LOCAL_SIZE"), 1), mismatch)
    return None


def launched_rank() -> int:
    """For the message that MPI itself cannot be loaded, which one process should give."""
    values = (os.environ.get(name, "") for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"))
    return next((int(value) for value in values if value.isdecimal()), 0)
