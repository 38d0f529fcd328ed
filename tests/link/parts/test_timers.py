from math import inf
from random import Random

import pytest

from hamlink.link.reliable.timers import GRANULARITY_SECONDS

from .values import CONTROL_BYTES, timers

FRAME_SECONDS = CONTROL_BYTES / 960


def test_control_rtt_comes_from_the_settings_until_the_line_is_timed():
    untimed = timers(None, half_duplex=True, turnaround=0.3)
    assert untimed.control_rtt == pytest.approx(2 * (FRAME_SECONDS + 0.3) + GRANULARITY_SECONDS)
    assert timers(2).control_rtt == pytest.approx(FRAME_SECONDS + 2 + GRANULARITY_SECONDS)


@pytest.mark.parametrize("half_duplex", [False, True])
@pytest.mark.parametrize("min_rtt", [0.01, 0.5, 10])
def test_retries_wait_for_an_answer_and_many_fit_the_timeout(min_rtt, half_duplex):
    ours, rng = timers(min_rtt, half_duplex, peer_timeout=30), Random(0)
    waits = [ours.retry_seconds(tries, rng) for tries in (*range(10), 10_000)]
    assert ours.control_rtt <= min(waits) <= max(waits) <= ours.check_interval
    assert sum(waits[:10]) <= ours.peer_timeout


def test_timeout_is_the_users_unless_the_line_is_too_slow_for_it():
    assert timers(peer_timeout=30).peer_timeout == 30
    assert timers(10, peer_timeout=30).peer_timeout > 100
    assert timers(peer_timeout=None).peer_timeout == inf


def test_half_duplex_retries_of_the_two_ends_do_not_collide():
    rng = Random(0)
    first, second = (
        [timers(1, True, yields).retry_seconds(0, rng) for _ in range(50)]
        for yields in (False, True)
    )
    assert max(first) + FRAME_SECONDS < min(second)


def test_keepalives_fit_the_timeout_and_are_rare_without_one():
    assert timers(peer_timeout=30).keepalive_interval == 30 / 4
    patient = timers(1, peer_timeout=None)
    assert patient.keepalive_interval >= 100 * patient.control_rtt


def test_handshake_rtt_is_the_least_answer_and_shortens_the_initial_pto():
    untimed = timers(None)
    answered = untimed.with_answer(0.2, False).with_answer(3, False)
    assert answered.handshake_rtt == 0.2
    assert 0.2 < answered.initial_probe_timeout < untimed.initial_probe_timeout


def test_connect_timeout_outlasts_the_restart_wait_of_a_busy_end():
    newcomer = timers(None, connect_timeout=1).with_answer(5, is_busy=True)
    assert newcomer.connect_timeout > timers(5, half_duplex=True).restart_wait
