"""Real MPI jobs."""

import os
import pickle

import numpy as np
import pytest
from exact import Exact
from problems import assert_agrees, matsubara, one_band, small_anderson
from processes import mpiexec, python

import lognmps_solver as ls
from lognmps_solver._runtime.nodes import Loan, own_cores
from lognmps_solver._runtime.threads import borrowing
from lognmps_solver._tensors import _kernel

PRELUDE = """
import pickle, sys, warnings
from mpi4py import MPI
from problems import *
rank = MPI.COMM_WORLD.rank
"""


def results(folder, ranks, call, before=""):
    """What `call` returns on each rank, and what the job printed."""
    job = mpiexec(
        ranks,
        "-c",
        f"{PRELUDE}{before}\npickle.dump({call}, open(f'{{rank}}.pickle', 'wb'))",
        cwd=folder,
        timeout=120,
    )
    assert job.returncode == 0, job.stderr
    return [pickle.loads((folder / f"{rank}.pickle").read_bytes()) for rank in range(ranks)], job


def same(first, second):
    iw = matsubara(8.0)
    return all(
        np.array_equal(getattr(first, f)(iw)["up"], getattr(second, f)(iw)["up"])
        for f in ("g_iw", "sigma_iw_error")
    )


def test_metts_ranks_agree_and_reproduce(tmp_path):
    call = "[ls.solve(small_anderson(), purify=1, tolerance=1e-2, n_samples=21, seed=7) for _ in range(2)]"
    (ours, theirs), job = results(tmp_path, 2, call)
    assert ours[0].n_samples == 21 and same(ours[0], theirs[0]) and same(ours[0], ours[1])
    assert job.stdout.count("solving by metts on 2 ranks") == 2, "once for each solve"
    assert_agrees(ours[0], Exact(small_anderson()), 4, largest=0.1)


def test_two_ranks_have_two_walks(tmp_path):
    from lognmps_solver._storage.tree import read_tree

    results(
        tmp_path,
        2,
        "solve(small_anderson(), purify='impurity', tolerance=0.1, n_samples=8, seed=1, checkpoint='c')",
    )
    (channel,) = read_tree(tmp_path / "c")["states"]["metts"]["ensemble"]["channels"]
    first, second = (each["tally"]["sums"] for each in channel["series"])
    assert len(first) == len(second) == 4 and not np.allclose(first, second)


def test_spare_ranks_share_the_trajectories_of_a_sample(tmp_path):
    """With every mode purified there is no noise, so a part lost or counted twice would show."""
    (answer, *_), _ = results(tmp_path, 4, "solve(small_anderson(), purify='all', tolerance=1e-3)")
    assert answer.converged
    assert_agrees(answer, Exact(small_anderson()), 3)


@pytest.mark.parametrize("ranks", [2, 5])
def test_purification_is_shared(tmp_path, ranks):
    answers, _ = results(tmp_path, ranks, "solve(small_anderson(), tolerance=1e-3)")
    assert answers[0].converged and all(same(answers[0], other) for other in answers)
    assert_agrees(answers[0], Exact(small_anderson()), 3)


def test_two_ranks_may_share_the_trajectories_of_a_correction(tmp_path):
    """The samples' bond is far too small, and with every ancilla no noise hides what the corrections do."""
    before = """
from lognmps_solver._methods.metts import measurer, pure_states
measurer._PAIRED_BOND, measurer._PAIRED_RANKS, pure_states.SAMPLE_BOND = 1, 2, 6
pure_states.PureStates._raise_bond = lambda *given: None
"""
    (first, *_), _ = results(tmp_path, 4, "solve(small_anderson(), purify='all', tolerance=1e-3)", before)
    assert first.converged and first.bond_dimension >= 24
    assert_agrees(first, Exact(small_anderson()), 3)


def test_a_message_may_exceed_2_gib():
    program = """
import numpy as np
from lognmps_solver._runtime.ranks import Ranks
with (ranks := Ranks()).working():
    if rank:
        (large := np.zeros(2**31 + 8, np.uint8))[-1] = 7
        ranks.send(large, 0)
    else:
        print(len(large := ranks.receive()), large[-1])
"""
    job = mpiexec(2, "-c", PRELUDE + program)
    assert job.stdout.split() == [str(2**31 + 8), "7"], job.stderr


def test_a_rank_that_borrows_cores_leaves_its_own_and_returns_to_it():
    if len(cores := own_cores()) < 2 or not hasattr(os, "sched_setaffinity"):
        pytest.skip("needs two cores, and a system that binds processes")
    os.sched_setaffinity(0, {min(cores)})
    try:
        with borrowing() as borrow:
            borrow(Loan(1, cores))
            assert own_cores() == cores and _kernel.set_threads(2) == 2
        assert own_cores() == {min(cores)} and _kernel.set_threads(1) == 1
    finally:
        os.sched_setaffinity(0, cores)


def test_ranks_can_solve_their_own_problems(tmp_path):
    answers, _ = results(
        tmp_path, 2, "solve(small_anderson(field=0.1 * rank), comm=[False, MPI.COMM_SELF][rank])"
    )
    for rank, answer in enumerate(answers):
        assert_agrees(answer, Exact(small_anderson(field=0.1 * rank)), 3)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("solve(small_anderson(field=0.1 * rank))", "different problems"),
        ("solve(small_anderson(), tolerance=[1e-3, -1][rank])", "tolerance"),
        ("solve(small_anderson(), cores=2)", "there are 2 MPI ranks"),
        ("solve(small_anderson()); 1 / (1 - rank); solve(small_anderson())", "ZeroDivisionError"),
        (
            "from lognmps_solver._methods.metts.sampler import Sampler\n"
            "if rank: Sampler.statics = lambda *arguments, **keywords: 1 / 0\n"
            "solve(small_anderson(), purify=1)",
            "rank 1 failed",
        ),
    ],
)
def test_an_error_on_one_rank_ends_the_job(program, message):
    job = mpiexec(2, "-c", PRELUDE + program)
    assert job.returncode != 0 and message in job.stderr


def test_a_serial_run_never_loads_mpi():
    program = "import sys; from problems import *; solve(small_anderson()); print('mpi4py' in sys.modules)"
    assert python("-c", program).stdout.strip() == "False"


def test_among_many_ranks_the_first_only_hands_out_tasks(tmp_path):
    before = "from lognmps_solver._runtime import pool; pool._MANY_RANKS = 3"
    call = "solve(small_anderson(), purify=1, tolerance=3e-2, seed=1)"
    (first, *others), _ = results(tmp_path, 3, call, before)
    assert first.converged and all(same(first, other) for other in others)
    assert_agrees(first, Exact(small_anderson()), 4)


def test_noise_in_delta_is_measured_on_four_ranks(tmp_path):
    before = """
bath, iw = ls.Bath([-0.5, 0.3], [0.35, 0.35]), matsubara(10.0, 500)
noise = 1e-3 * np.random.default_rng(1).normal(size=(500, 2)) @ [1, 1j]
noisy = one_band(10.0, level=-0.8, delta=ls.MatsubaraData(iw, bath(iw).ravel() + noise))
"""
    (first, *_), _ = results(tmp_path, 4, "ls.solve(noisy, tolerance=1e-2, max_time=100)", before)
    assert first.converged and first.errors["noise"] > 0
    assert_agrees(first, Exact(one_band(10.0, level=-0.8, delta=ls.Bath([-0.5, 0.3], [0.35, 0.35]))), 3)


def test_a_warning_in_a_resumed_metts_job_starts_no_work(tmp_path):
    """The checkpoint lacks the pilots of the larger `max_bond`. The warning is due at the first answer."""
    before = """
from lognmps_solver._solve import outlook
options = dict(problem=one_band(8.0), purify=1, seed=1, checkpoint="c")
solve(max_bond=16, n_samples=6, tolerance=0.05, **options)
outlook._NOTICE = outlook._LONG = 0.0
"""
    (first, _), job = results(
        tmp_path, 2, "solve(max_bond=32, tolerance=0.05, verbosity=2, **options)", before
    )
    assert "keeping 6 samples" in job.stdout and "purification" not in job.stdout
    assert "would take about" in job.stderr and first.n_samples >= 32
