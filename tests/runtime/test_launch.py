"""Launchers, by the variables that they set."""

import os
import subprocess
from pathlib import Path

import pytest
from processes import python

from lognmps_solver._runtime.launch import launch

STEP = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0"}


@pytest.mark.parametrize(
    ("environment", "size"),
    [
        ({}, None),
        ({"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, None),
        (STEP, 8),
        (STEP | {"SLURM_STEP_NUM_TASKS": "1"}, None),
        (STEP | {"PMIX_RANK": "0"}, 8),
        (STEP | {"OMPI_COMM_WORLD_SIZE": "2"}, 2),
        (STEP | {"OMPI_COMM_WORLD_SIZE": "1", "PMIX_RANK": "0"}, None),
        (STEP | {"PMI_SIZE": ""}, 8),
        (STEP | {"SLURM_PTY_PORT": "40000"}, None),
        (STEP | {"SLURM_PTY_PORT": "40000", "SLURM_PROCID": "1"}, 8),
        ({"PMI_SIZE": "", "PMI_RANK": "", "OMPI_COMM_WORLD_SIZE": "many"}, None),
        ({"PMIX_RANK": "0"}, 1),
        ({"PALS_RANKID": "5"}, 6),
        ({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "4"}, 4),
    ],
)
def test_the_number_of_processes(environment, size):
    found = launch(environment)
    assert (found and found.size) == size


@pytest.mark.parametrize(
    ("environment", "advice"), [(STEP, "srun --mpi=pmix"), ({"PALS_RANKID": "2"}, "another MPI library")]
)
def test_tasks_that_mpi_does_not_join_are_refused_before_any_file_is_written(tmp_path, environment, advice):
    pytest.importorskip("mpi4py")
    (tmp_path / "a.toml").write_text("beta = 1.0\n[h_loc0]\na = 0.5\n")
    job = python("-m", "lognmps_solver", "run", "a.toml", "-o", "a.h5", cwd=tmp_path, env=environment)
    assert job.returncode == 2 and advice in job.stderr
    assert os.listdir(tmp_path) == ["a.toml"]


@pytest.mark.parametrize(
    ("status", "left", "requeued"),
    [
        (0, "1:50", False),
        (143, "1:50", True),
        (137, "1:50", True),
        (137, "2:01:50", False),
        (2, "0:30", False),
    ],
)
def test_the_slurm_example_requeues_at_the_time_limit_only(tmp_path, status, left, requeued):
    commands = {"srun": f"exit {status}", "squeue": f"echo {left}", "scontrol": 'echo "$@"'}
    for name, body in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    job = subprocess.run(
        ["bash", Path(__file__).parents[2] / "examples" / "slurm.sh"],
        env={"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "SLURM_JOB_ID": "7"},
        capture_output=True,
        text=True,
    )
    assert (job.stdout, job.returncode) == (("requeue 7\n", 143) if requeued else ("", status))
