from itertools import pairwise
from math import inf

import pytest

from hamlink.link.reliable.packets import Rhythm
from hamlink.link.reliable.path.estimators import QueueDelay
from hamlink.link.reliable.rate import RateControl, Reaction
from hamlink.link.reliable.recovery import Outcome

from .values import sent

PORT_RATE, LEAST = 11520, 30


def queue_of(seconds):
    queue = QueueDelay()
    for delay in 0, seconds, seconds:
        queue.on_sample(delay)
    return queue


def on_a_radio():
    control = RateControl(PORT_RATE)
    control.on_radio(Rhythm(1000, 50), True, 0)
    return control


def steer(control, queue_seconds, now):
    frame = sent(1000, at=now)
    control.on_settled([(frame, Outcome.ARRIVED)])
    return control.steer(queue_of(queue_seconds), frame, LEAST, now + 0.01)


def overflow(control, line_rate, least=LEAST):
    return control.on_overflow(control.load(line_rate, True, QueueDelay()), 0, least, 1)


def test_pace_is_the_ports_rate_until_the_line_shows_less():
    control = RateControl(PORT_RATE)
    assert steer(control, 0, 1) is None
    assert control.on_radio(Rhythm(PORT_RATE, 50), True, 2) is None
    assert (control.pace.bytes_per_second, control.is_paced) == (PORT_RATE, False)


def test_radios_rhythm_sets_the_pace_once():
    control = on_a_radio()
    assert control.on_radio(Rhythm(500, 25), True, 1) is None
    assert (control.pace[:2], control.is_paced) == ((1000, 50), True)


@pytest.mark.parametrize("port_rate", [PORT_RATE, inf])
def test_overflow_cuts_the_pace_to_the_lines_rate_and_drains(port_rate):
    control = RateControl(port_rate)
    assert overflow(control, 1000).reaction is Reaction.DRAIN
    assert (control.pace.bytes_per_second, control.cut_at) == (1000, 1)


def test_repeated_overflow_backs_off_as_far_as_the_safe_rate():
    control, rates = on_a_radio(), [1000]
    for _ in range(300):
        overflow(control, 0, least=500)
        rates.append(control.pace.bytes_per_second)
    assert rates[1] < 1000
    assert rates == sorted(rates, reverse=True)
    assert rates[-1] == 500


def test_with_no_queue_the_pace_rises_in_growing_steps_to_the_ports_rate():
    control, rates = on_a_radio(), [1000]
    for tenths in range(1, 1000):
        if steer(control, 0, tenths / 10):
            rates.append(control.pace.bytes_per_second)
    steps = [b / a for a, b in pairwise(rates)]
    assert 1 < steps[0] < steps[1] < steps[2]
    assert (rates[-1], control.is_paced) == (PORT_RATE, False)


def test_queue_cuts_the_pace_by_its_rate_of_growth_and_a_pause_drains_it():
    control = on_a_radio()
    change = steer(control, 0.5, 5)
    assert control.pace.bytes_per_second == pytest.approx(1000 / 1.1)
    assert (change.reaction, change.pause_seconds) == (Reaction.PAUSE, pytest.approx(0.5, abs=0.01))


def test_frames_sent_before_a_change_do_not_steer():
    control = on_a_radio()
    steer(control, 0.5, 5)
    assert control.steer(queue_of(0.5), sent(1000, at=4.9), LEAST, 6) is None


def test_cuts_for_a_longer_path_are_undone_after_a_drain():
    control = on_a_radio()
    steer(control, 0.5, 5)
    assert steer(control, 0.5, 10).reaction is Reaction.DRAIN
    assert control.on_timed(0, QueueDelay(), 11) is None
    assert control.on_timed(0.5, QueueDelay(), 12)
    assert control.pace.bytes_per_second == 1000


def test_gaps_give_the_packet_size_unless_they_may_be_our_own_writes():
    unpaced, paced = RateControl(PORT_RATE), RateControl(PORT_RATE)
    overflow(paced, 1000)
    assert unpaced.on_packet_size(64)
    assert unpaced.pace[:2] == (PORT_RATE, 64)
    assert paced.on_packet_size(paced.pace.write_bytes) is None
