import pytest

from hamlink.link.reliable.packets import LONG, SHORT, Ack
from hamlink.link.reliable.recovery import Outcome, Recovery

from .values import poll, sent

ARRIVED, CORRUPTED, ERASED = Outcome.ARRIVED, Outcome.CORRUPTED, Outcome.ERASED
FRAME_BYTES = sent().shape.wire_bytes


def in_flight(count, make=sent):
    recovery = Recovery()
    for _ in range(count):
        recovery.on_sent(make(recovery.next_number()))
    return recovery


def outcomes(recovery, latest, offset=0, bitmap=0, corrupted=0, form=LONG):
    ack = Ack(latest, offset, 1000, 0, corrupted, bitmap)
    return [outcome for _, outcome in recovery.on_ack(latest, offset, ack, form)]


def test_acknowledgement_settles_every_packet_up_to_the_one_it_names():
    recovery = in_flight(6)
    assert outcomes(recovery, 5, 100, 0b10) == [ARRIVED, ERASED, ARRIVED, ERASED, ARRIVED]
    assert (recovery.latest, recovery.data_in_flight) == (5, 1)
    assert (recovery.flight_bytes, recovery.arrived_bytes) == (FRAME_BYTES, 3 * FRAME_BYTES)


def test_duplicate_acknowledgement_settles_nothing():
    recovery = in_flight(3)
    assert outcomes(recovery, 2, 200) == [ARRIVED, ARRIVED]
    assert outcomes(recovery, 2, 200) == []


def test_count_of_corrupted_frames_is_used_once_and_wraps():
    recovery = in_flight(40)
    assert outcomes(recovery, 32, corrupted=30, form=SHORT).count(CORRUPTED) == 30
    assert outcomes(recovery, 37, corrupted=1, form=SHORT) == [*[CORRUPTED] * 3, ERASED, ARRIVED]


def test_data_fills_the_congestion_window_and_polls_do_not():
    assert in_flight(2).has_room(2 * FRAME_BYTES + 1)
    assert not in_flight(2).has_room(2 * FRAME_BYTES)
    assert in_flight(20, poll).has_room(1)


def test_flight_is_no_more_than_one_acknowledgement_can_describe():
    assert not in_flight(LONG.bitmap_bits).has_room(1e9)


def test_unanswered_polls_never_make_packet_numbers_ambiguous():
    assert in_flight(33_000, poll).number < 1 << LONG.number_bits - 1


def test_data_is_withdrawn_for_a_probe_only_once():
    recovery = in_flight(2)
    recovery.on_sent(poll(3))
    assert recovery.withdraw_data() == [(0, 100), (100, 200)]
    assert recovery.withdraw_data() == []


def test_delivery_rate_sample_leaves_out_the_idle_time_before_the_flight():
    recovery = Recovery()
    last = sent(at=50, delivered_before=recovery.delivered(50))
    assert recovery.on_delivered(1000, last, 0, 61, 52) == pytest.approx(500)


def test_compressed_acknowledgements_do_not_exceed_the_send_rate():
    recovery = Recovery()
    first = sent(1, delivered_before=recovery.delivered(0))
    recovery.on_sent(first)
    recovery.on_delivered(1000, first, 0, 61, 2)
    second = sent(2, at=2, delivered_before=recovery.delivered(2))
    assert recovery.on_delivered(1000, second, 0, 61, 2.001) == pytest.approx(500)
