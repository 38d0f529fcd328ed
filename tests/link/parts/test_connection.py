from dataclasses import replace
from math import inf

import pytest

from hamlink.link.packets import Hello
from hamlink.link.reliable.connection import TRANSITIONS, Connection, State, Trigger

from .values import TRACE

PEER = Hello(sender=2, heard=0, max_payload=1024, window=4096)


def new(sender=1):
    return Connection(replace(PEER, sender=sender), TRACE, 0)


def opened():
    connection = new()
    connection.on_hello(PEER, 0)
    connection.on_session_packet(0)
    return connection


def test_every_state_is_reachable_leads_forward_and_only_the_last_is_final():
    assert set(TRANSITIONS) == set(State)
    assert all(to > state for state, row in TRANSITIONS.items() for to in row.values())
    assert {to for row in TRANSITIONS.values() for to in row.values()} == set(list(State)[1:])
    assert [state for state, row in TRANSITIONS.items() if not row] == [State.LAST_ACK]


@pytest.mark.parametrize(
    ("changes", "state"),
    [
        ({}, State.HEARD),
        ({"heard": 9}, State.HEARD),
        ({"heard": 1, "busy": True}, State.HEARD),
        ({"heard": 1}, State.ESTABLISHED),
        ({"heard": 1, "established": True}, State.ACCEPTED),
    ],
)
def test_only_a_hello_that_names_us_establishes(changes, state):
    connection = new()
    connection.on_hello(replace(PEER, **changes), 0)
    assert connection.state is state


def test_handshake_ends_with_both_established_and_silent():
    speaker, listener = new(1), new(2)
    for now in range(3):
        assert speaker.hello_at <= now
        listener.on_hello(speaker.next_hello(now, 10), now)
        speaker, listener = listener, speaker
    assert speaker.is_established
    assert listener.is_established
    assert speaker.hello_at == listener.hello_at == inf


@pytest.mark.parametrize(
    ("triggers", "states"),
    [
        ("LOCAL_CLOSE FLUSHED PEER_LEFT", "FLUSHING CLOSING LAST_ACK"),
        ("PEER_LEFT LOCAL_CLOSE", "CLOSE_WAIT LAST_ACK"),
        ("LOCAL_CLOSE PEER_LEFT", "FLUSHING LAST_ACK"),
        ("FLUSHED HELLO SESSION_PACKET", "OPEN OPEN OPEN"),
    ],
    ids=["active", "passive", "simultaneous", "out of place"],
)
def test_close_passes_through_its_states(triggers, states):
    connection = opened()
    for trigger, state in zip(triggers.split(), states.split(), strict=True):
        connection.fire(Trigger[trigger], 0)
        assert connection.state is State[state]


def test_fresh_hello_in_a_session_is_a_restart_or_an_unknown_station():
    connection = opened()
    assert connection.shows_restart(PEER)
    assert not connection.shows_restart(replace(PEER, established=True))
    assert connection.is_unknown_station(replace(PEER, sender=3))
    assert not connection.is_unknown_station(PEER)


@pytest.mark.parametrize(("linger", "least"), [(0, 3), (30, 30)])
def test_unanswered_close_is_repeated_for_the_linger_time_and_given_up(linger, least):
    connection = opened()
    for now in range(100):
        if connection.close_at <= now:
            connection.on_close_sent(now, 1, linger)
    assert least <= connection.closes_sent <= connection.stop_closing_at < 40
