from math import inf
from random import Random

import pytest

from hamlink.link.reliable.medium import Medium
from hamlink.link.reliable.probe import QUICK_PROBES, Bottleneck, ProbeTimer, probe_timeout
from hamlink.link.reliable.timers import GRANULARITY_SECONDS

from .values import CONTROL_BYTES, poll, sent, smoothed, timers

RTT, TIMERS = smoothed(*[0.1] * 50), timers()


def probed(count):
    """Return a timer whose probes have gone unanswered, and the wait after each."""
    timer, waits = ProbeTimer(Medium(), Random(0)), []
    for _ in range(count):
        timer.on_sent(poll(), True, False, RTT, TIMERS)
        waits.append(timer.due_at)
    return timer, waits


def test_pto_is_the_smoothed_rtt_and_four_variations():
    rtt = smoothed(*[0.8, 1.2] * 20)
    expected = rtt.mean + 4 * rtt.variation
    assert probe_timeout(rtt, 0, inf) == pytest.approx(expected, abs=GRANULARITY_SECONDS)
    assert probe_timeout(rtt, 0, 0.3) == pytest.approx(rtt.mean + 0.3, abs=GRANULARITY_SECONDS)


def test_pto_allows_for_the_ack_delay():
    assert probe_timeout(RTT, 0.2, inf) > 0.3


def test_initial_pto_serves_until_there_is_a_sample():
    timer = ProbeTimer(Medium(), Random(0))
    timer.on_sent(poll(), False, False, smoothed(), TIMERS)
    assert timer.due_at == TIMERS.initial_probe_timeout


def test_pto_counts_from_when_the_packet_crosses_the_bottleneck():
    timer = ProbeTimer(Medium(), Random(0))
    timer.on_sent(sent(carried_at=9), False, False, RTT, TIMERS)
    assert timer.due_at == pytest.approx(9 + probe_timeout(RTT, 0, inf))


def test_backoff_begins_after_the_quick_probes_and_is_bounded():
    _, waits = probed(100)
    assert set(waits[: QUICK_PROBES - 1]) == {probe_timeout(RTT, 0, inf)}
    assert waits == sorted(waits)
    assert waits[0] < waits[-1] <= TIMERS.check_interval


@pytest.mark.parametrize("is_blocked", [False, True])
def test_answer_resets_the_backoff_unless_the_receive_window_is_shut(is_blocked):
    timer, waits = probed(20)
    timer.on_answered(0, 0, is_blocked, RTT, TIMERS)
    assert timer.due_at == waits[-1 if is_blocked else 0]


def test_frames_cross_the_bottleneck_one_after_another():
    line, turns = Bottleneck(), timers(half_duplex=True)
    times = [line.on_sent(200, 0.01, 100, 0.1, turns, 0) for _ in range(3)]
    assert times == pytest.approx([seconds - CONTROL_BYTES / 100 for seconds in (2, 4, 6)])
    assert line.on_ack(1, True, 2) == 3


def test_full_duplex_probe_does_not_wait_for_a_slow_flight():
    assert Bottleneck().on_sent(10_000, 0, 100, 0.1, TIMERS, 0) < 1
