import pytest

from hamlink.link.reliable.path.arrivals import Arrivals
from hamlink.link.reliable.timers import SLOWEST_RATE


def after_a_frame(skipped=0):
    """A frame of 100 bytes has come in ten chunks, at 1000 bytes a second."""
    arrivals = Arrivals(stated_rate=1000, max_payload=256)
    for index in range(10):
        arrivals.on_chunk(10, index > 0, 10 * index, 5 + index / 100)
    return arrivals, arrivals.on_frame(100, 100 + skipped, skipped, is_prompt=True)


def test_frame_is_timed_from_its_head_marker():
    arrivals, frame = after_a_frame()
    assert (frame.start, frame.stop) == (0, 100)
    assert (frame.seconds, frame.airtime, frame.rate) == pytest.approx((0.09, 0.1, 1000))
    assert arrivals.gap_seconds == pytest.approx(0.01)


def test_frame_in_one_chunk_gives_no_rate():
    arrivals = Arrivals(1000, 256)
    assert arrivals.on_chunk(100, False, 0, 5) == 0
    assert arrivals.on_frame(100, 100, 0, True).rate == 0


def test_frame_after_unreadable_bytes_gives_no_rate():
    _, frame = after_a_frame(skipped=30)
    assert (frame.skipped_bytes, frame.rate) == (30, 0)


def test_no_frame_arrives_slower_than_the_slowest_line():
    assert Arrivals(1000, 256).on_chunk(3, True, 10, 60) == pytest.approx(3 / SLOWEST_RATE)


def test_trickle_into_a_cut_frame_is_mostly_silence():
    arrivals, _ = after_a_frame()
    assert arrivals.on_chunk(10, True, 10, 15) < 10 / SLOWEST_RATE / 2


def test_stray_bytes_count_only_while_they_could_be_one_frame():
    arrivals, _ = after_a_frame()
    assert arrivals.on_chunk(10, False, 50, 6) == pytest.approx(0.01)
    assert arrivals.on_chunk(10, False, 100 * 256, 7) == 0
