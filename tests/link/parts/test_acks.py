from math import inf

import pytest

from hamlink.link.reliable.acks import AckRequests, AckSpacing, AckTimer, held_seconds
from hamlink.link.reliable.packets import AckDelay


@pytest.mark.parametrize(
    ("delay", "rtt", "seconds"),
    [
        (AckDelay.NONE, 1, 0),
        (AckDelay.REPLY, 0.8, 0.1),
        (AckDelay.REPLY, 10, 0.2),
        (AckDelay.STREAM, 10, 0.05),
    ],
)
def test_ack_delays_are_those_of_the_protocol(delay, rtt, seconds):
    assert held_seconds(delay, rtt) == pytest.approx(seconds)


def test_later_packets_do_not_postpone_a_delayed_ack():
    timer = AckTimer()
    for now in 1, 1.02, 1.04:
        timer.on_packet(AckDelay.STREAM, False, 1, now)
    assert timer.due_at == pytest.approx(1.05)
    timer.on_sent()
    assert (timer.owed, timer.due_at) == (False, inf)


@pytest.mark.parametrize(("delay", "has_hole"), [(AckDelay.NONE, False), (AckDelay.REPLY, True)])
def test_request_or_hole_is_acknowledged_at_once(delay, has_hole):
    timer = AckTimer()
    timer.on_packet(delay, has_hole, 1, 5)
    assert timer.due_at <= 5


def test_packet_that_asks_for_no_ack_may_still_be_piggybacked():
    timer = AckTimer()
    timer.on_packet(AckDelay.NEXT, False, 1, 5)
    assert (timer.owed, timer.due_at) == (True, inf)


def test_it_takes_two_slow_acks_to_widen_the_spacing():
    spacing = AckSpacing(0.01, inf)
    spacing.on_lone_ack(0.5, 2)
    assert spacing.seconds < 0.02
    spacing.on_lone_ack(0.5, 2)
    assert 0.5 <= spacing.seconds < 1


def test_queue_on_the_return_path_spaces_out_bulk_acks_until_it_has_gone():
    spacing = AckSpacing(0.01, inf)
    for _ in range(20):
        spacing.on_return_queue(3, min_rtt=1)
    assert 1 <= spacing.bulk_seconds < 2
    for _ in range(1000):
        spacing.on_return_queue(0, min_rtt=1)
    assert spacing.bulk_seconds == 0.01


def test_bulk_asks_for_one_ack_in_each_spacing():
    requests = AckRequests()
    assert [requests.on_bulk(100, 250) for _ in range(3)] == [True, True, False]
    requests.on_asking(3, 0)
    assert requests.on_bulk(100, 250)


@pytest.mark.parametrize(("interval", "delay"), [(0.01, AckDelay.STREAM), (1, AckDelay.REPLY)])
def test_only_messages_in_quick_succession_are_a_stream(interval, delay):
    requests = AckRequests()
    for index in range(10):
        requests.on_message(30, 0, index * interval)
    assert requests.message_delay(9 * interval) is delay
