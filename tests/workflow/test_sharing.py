"""A list that is shared out among forks."""

import multiprocessing
import os
import signal

import pytest

from cglsim.jobs.sharing import shared_out


@pytest.mark.parametrize(("count", "processes"), [(0, 2), (1, 4), (50, 1), (500, 3)])
def test_every_number_is_taken_once(count, processes):
    shares = shared_out(list, count, processes)
    assert len(shares) == max(min(count, processes), 1)
    assert sorted(number for share in shares for number in share) == list(range(count))


def fail():
    raise ValueError("no good")


def die():
    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize(
    ("mishap", "error", "message"), [(fail, ValueError, "no good"), (die, OSError, "was killed")]
)
def test_a_fork_that_fails_is_not_passed_over(mishap, error, message):
    parent = os.getpid()
    with pytest.raises(error, match=message):
        shared_out(lambda turns: list(turns) if os.getpid() == parent else mishap(), 9, 3)
    assert not multiprocessing.active_children()


def test_a_failure_here_stops_the_forks():
    parent = os.getpid()
    with pytest.raises(ValueError, match="no good"):
        shared_out(lambda _: fail() if os.getpid() == parent else signal.pause(), 9, 3)
    assert not multiprocessing.active_children()
