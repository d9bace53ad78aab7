"""Urgent work goes first, and yet long jobs are never held up for long."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from prewnpls.kernels import panels, right_of_way
from prewnpls.kernels.right_of_way import LONGEST_CLAIM_SECONDS, RightOfWay, giving_way_to
from prewnpls.kernels.symmetric import SymmetricMatrix
from prewnpls.kernels.threads import spread


class Crossing:
    """A right of way with a clock that the test sets. A wait is only noted, and takes no time."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        self.right_of_way = RightOfWay(lambda: self.now)
        self._waits = []

        def note_wait(event, timeout):
            if not event.is_set():
                self._waits.append(timeout)

        monkeypatch.setattr(threading.Event, "wait", note_wait)

    def longest_wait(self):
        """Of a thread that gives way now."""
        self._waits.clear()
        self.right_of_way.give_way()
        return sum(self._waits)


@pytest.fixture
def crossing(monkeypatch):
    return Crossing(monkeypatch)


def test_others_wait_only_during_a_claim(crossing):
    assert crossing.longest_wait() == 0
    with crossing.right_of_way.claimed():
        assert crossing.longest_wait() == LONGEST_CLAIM_SECONDS
    assert crossing.longest_wait() == 0


def test_a_claim_ends_with_an_error_too(crossing):
    with pytest.raises(KeyboardInterrupt), crossing.right_of_way.claimed():
        raise KeyboardInterrupt
    assert crossing.longest_wait() == 0


def test_a_long_claim_lapses(crossing):
    with crossing.right_of_way.claimed():
        crossing.now = LONGEST_CLAIM_SECONDS - 0.001
        assert crossing.longest_wait() == pytest.approx(0.001)
        crossing.now = LONGEST_CLAIM_SECONDS + 0.001
        assert crossing.longest_wait() == 0


def test_claims_without_a_pause_leave_the_others_half_of_the_time(crossing):
    n_granted = 0
    for _ in range(100):
        with crossing.right_of_way.claimed():
            n_granted += crossing.longest_wait() > 0
            crossing.now += 1 / 256  # which adds up without rounding
    assert n_granted == 50


def test_every_tick_at_its_usual_pace_gets_the_right_of_way(crossing):
    for _ in range(10):
        with crossing.right_of_way.claimed():
            assert crossing.longest_wait() > 0
            crossing.now += 0.008
        crossing.now += 0.092


@pytest.mark.parametrize("threads", [1, 3])
def test_real_threads_of_spread_begin_nothing_during_a_claim(monkeypatch, threads):
    monkeypatch.setattr(right_of_way, "LONGEST_CLAIM_SECONDS", 60)
    urgent = RightOfWay()
    has_begun = threading.Event()

    def double(item):
        has_begun.set()
        return 2 * item

    def long_job():
        with giving_way_to(urgent):
            return spread(double, range(9), threads)

    with ThreadPoolExecutor(1) as pool:
        with urgent.claimed():
            job = pool.submit(long_job)
            assert not has_begun.wait(0.2)
            assert spread(abs, [-1, -2], threads=1) == [1, 2]  # the claimant is not held up
        assert job.result(60) == list(range(0, 18, 2))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_product_gives_way_within_itself_and_stays_the_same_to_the_bit(monkeypatch, threads):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(30, 900))
    vectors = rng.normal(size=(5, 900))

    def product():
        matrix = SymmetricMatrix(900, threads)
        matrix.add_gram(rows)
        return matrix.multiply(vectors)

    def product_in_portions_of(n_multiplications):
        monkeypatch.setattr(panels, "_MULTIPLICATIONS_PER_PORTION", n_multiplications)
        pauses = []
        monkeypatch.setattr(RightOfWay, "give_way", lambda urgent: pauses.append(urgent))
        with giving_way_to(RightOfWay()):
            return product(), len(pauses)

    in_large_portions, few_pauses = product_in_portions_of(10**12)
    in_small_portions, many_pauses = product_in_portions_of(1)
    np.testing.assert_array_equal(in_large_portions, product())
    np.testing.assert_array_equal(in_small_portions, product())
    np.testing.assert_allclose(in_small_portions, vectors @ rows.T @ rows, atol=1e-9)
    assert many_pauses > few_pauses
