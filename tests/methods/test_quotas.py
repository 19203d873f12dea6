"""Which walk takes which sample."""

import numpy as np
import pytest

from lognmps_solver._methods.metts.quotas import lengths_at, place_of, unbiased


def lengths(total, ranks, length=8):
    return lengths_at(total, np.zeros(ranks, int), ranks, length)


@pytest.mark.parametrize("ranks", [1, 2, 7, 999])
def test_each_further_sample_goes_to_one_walk_in_the_order_of_their_places(ranks):
    steps = np.diff([lengths(total, ranks) for total in range(200)], axis=0)
    assert steps.min() >= 0 and np.all(steps.sum(axis=1) == 1)
    walks = steps.argmax(axis=1)
    assert [place_of(k, lengths(n, ranks)[k], ranks, 8) for n, k in enumerate(walks)] == list(range(199))


def test_walks_are_added_for_samples_and_not_for_ranks():
    assert [np.count_nonzero(lengths(total, 999)) for total in (32, 400, 10**5)] == [4, 50, 999]
    assert np.count_nonzero(lengths(400, 999, 40)) == 10


def test_walks_of_a_larger_job_keep_their_samples_and_only_as_many_as_there_are_ranks_go_on():
    assert lengths_at(40, np.array([8, 8, 8, 3, 1]), 2, 8).tolist() == [14, 14, 8, 3, 1]


def test_a_deadline_does_not_favour_cheap_configurations():
    """Half of all configurations take ten times as long. Of those that are finished in time, far fewer do."""
    rng, shares = np.random.default_rng(0), []
    for _ in range(50):
        slow = rng.random((200, 30)) < 0.5
        finished = (np.cumsum(1 + 9 * slow, axis=1) < 45).sum(axis=1)
        shares.append([slow[np.arange(30) < each[:, None]].mean() for each in (finished, unbiased(finished))])
    (plain, kept), error = np.mean(shares, axis=0), np.std(shares, axis=0)[1] / np.sqrt(len(shares))
    assert plain < 0.47 and abs(kept - 0.5) < 3 * error < 0.01
