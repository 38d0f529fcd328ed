from random import Random

import pytest

from hamlink.link.reliable.medium import Carrier, Medium, Turns

from .values import timers

TIMERS = timers(half_duplex=True, turnaround=0.05)


def after_our_turn(medium):
    medium.on_sent(True, True, 1, answer_by=5, timers=TIMERS)
    return medium


def hear(medium, now, ends_turn=True, answered=True, timers=TIMERS):
    medium.on_packet(ends_turn, asks=True)
    medium.on_peer_spoke(False, answered, timers)
    medium.on_carrier(Carrier.FRAME_END, 0, timers, now)
    return medium.speak_at


def test_full_duplex_may_always_speak():
    assert hear(after_our_turn(Medium()), 2, ends_turn=False) < 0


def test_end_that_asked_is_quiet_until_the_answer_and_the_turnaround():
    medium = after_our_turn(Turns(Random(0)))
    assert medium.speak_at == 5
    assert hear(medium, 2) == pytest.approx(2.05)


@pytest.mark.parametrize(("ends_turn", "asks"), [(False, True), (True, False)])
def test_no_wait_follows_an_open_turn_or_one_that_asks_nothing(ends_turn, asks):
    medium = Turns(Random(0))
    medium.on_sent(ends_turn, asks, 1, 5, TIMERS)
    assert medium.speak_at <= 1


def test_peer_keeps_the_floor_for_a_while_if_its_final_packet_is_lost():
    medium = Turns(Random(0))
    assert 1 < (hear(medium, 2, ends_turn=False) - 2) / TIMERS.control_rtt < 12
    assert medium.peer_has_floor


def test_carrier_sense_outlasts_the_gaps_between_a_radios_packets():
    medium = Turns(Random(0))
    medium.on_carrier(Carrier.MID_FRAME, 1, TIMERS, 2)
    assert medium.speak_at > 3


def test_repeated_question_does_not_restart_the_turnaround():
    medium = Turns(Random(0))
    assert hear(medium, 2) == hear(medium, 2.03) == pytest.approx(2.05)


@pytest.mark.parametrize(("yields", "speak_at"), [(True, 5), (False, 2.05)])
def test_after_crossed_turns_one_end_yields(yields, speak_at):
    ours = timers(half_duplex=True, yields=yields, turnaround=0.05)
    medium = after_our_turn(Turns(Random(0)))
    assert hear(medium, 2, answered=False, timers=ours) == pytest.approx(speak_at)


def test_end_that_asked_probes_before_the_end_that_answered():
    asker, answerer = after_our_turn(Turns(Random(0))), Turns(Random(1))
    hear(answerer, 0)
    after_our_turn(answerer)
    waits = [[it.probe_wait(0.2, 0, TIMERS) for _ in range(50)] for it in (asker, answerer)]
    assert max(waits[0]) + TIMERS.control_rtt < min(waits[1])
