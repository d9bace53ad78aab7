"""Jobs shared among forked helpers give what they would give in one process."""

import multiprocessing
import os
import sys
import time
from functools import partial

import pytest

from prewnpls.base import forks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="helpers are forked only on Linux")


def test_results_come_in_order_from_several_processes():
    def job(number):
        return number, os.getpid()

    results = forks.shared_out([partial(job, number) for number in range(7)], 3)
    assert [number for number, _ in results] == list(range(7))
    assert len({process for _, process in results}) == 3


@pytest.mark.parametrize("mishap", [partial(os._exit, 1), partial(time.sleep, 600)])
def test_the_caller_does_the_jobs_of_a_helper_that_dies_or_hangs(mishap, monkeypatch):
    monkeypatch.setattr(forks, "_SHORTEST_WAIT", 0.05)
    caller = os.getpid()
    children_before = set(multiprocessing.active_children())

    def job():
        if os.getpid() != caller:
            mishap()
        return "done"

    assert forks.shared_out([job, job], 2) == ["done", "done"]
    assert set(multiprocessing.active_children()) <= children_before


def test_an_error_in_a_helpers_job_is_raised_in_the_caller(capfd):
    with pytest.raises(ZeroDivisionError):
        forks.shared_out([lambda: 1, lambda: 1 / 0], 2)
    assert not capfd.readouterr().err


def test_a_job_that_was_begun_is_done_by_another_process():
    with forks.begun(os.getpid, n_processes=2) as result:
        assert result() != os.getpid()


def test_with_one_process_the_caller_does_the_job():
    with forks.begun(os.getpid, n_processes=1) as result:
        assert result() == os.getpid()


def test_a_helper_whose_result_is_not_wanted_ends_with_the_block():
    children_before = set(multiprocessing.active_children())
    with forks.begun(partial(time.sleep, 600), n_processes=2):
        assert set(multiprocessing.active_children()) > children_before
    assert set(multiprocessing.active_children()) <= children_before
