"""Decides what is sent next, or else how long to wait and why.

The timer and the send path both ask `next_step`, so they cannot disagree. The order is strict:

    closed > hello > close > acknowledgement > data > poll

These are functions of the link's state, and change none of it.
"""

from enum import StrEnum
from math import inf
from typing import NamedTuple

from .connection import Connection, State
from .liveness import Liveness
from .medium import Medium
from .sender import Gate, Sender
from .timers import Timers


class Action(StrEnum):
    CLOSED = "closed"
    HELLO = "hello"
    CLOSE = "close"
    ACK = "acknowledgement"
    DATA = "data"
    PROBE = "probe"
    """The answer to earlier packets is overdue."""
    POLL = "poll"
    """It times the line, or checks that an idle peer is there."""


class Wait(NamedTuple):
    until: float
    reason: str
    """What the link is waiting for."""


_FOR_CLOSE, _FOR_HANDSHAKE, _FOR_TURN, _FOR_PAUSE = "close", "handshake", "turn", "pause"


def next_step(
    connection: Connection,
    owes_busy_hello: bool,
    sender: Sender | None,
    ack_at: float,
    liveness: Liveness,
    medium: Medium,
    timers: Timers,
    now: float,
) -> Action | Wait:
    """Return what to send at `now`, or else when there will be something."""
    if connection.peer_left:
        step = Action.CLOSED if connection.closed_due else Wait(inf, _FOR_CLOSE)
    elif owes_busy_hello or now >= connection.hello_at:
        step = Action.HELLO
    elif sender is None or connection.hello_at < inf:
        step = Wait(connection.hello_at, _FOR_HANDSHAKE)
    elif connection.state is State.CLOSING:
        step = Action.CLOSE if now >= connection.close_at else Wait(connection.close_at, _FOR_CLOSE)
    else:
        step = _session_step(
            sender, inf if medium.peer_has_floor else ack_at, liveness, timers, now
        )
    if now < medium.speak_at and (type(step) is not Wait or step.until < medium.speak_at):
        return Wait(medium.speak_at, _FOR_TURN)
    return step


def _session_step(
    sender: Sender, ack_at: float, liveness: Liveness, timers: Timers, now: float
) -> Action | Wait:
    """An acknowledgement that is due may ride on the data, or on a poll."""
    if (gate := sender.gate()) is None:
        if now >= sender.resend_at:
            return Action.DATA
        return Action.ACK if now >= ack_at else Wait(min(sender.resend_at, ack_at), _FOR_PAUSE)
    if sender.uart_is_full:
        ack_at = inf
    poll_at, action = _poll_time(sender, liveness, timers)
    if now >= poll_at:
        return action
    if now >= ack_at:
        return Action.ACK
    is_sent = gate is Gate.NO_DATA and sender.recovery.data_in_flight
    return Wait(min(poll_at, ack_at), Action.ACK if is_sent else gate)


def _poll_time(sender: Sender, liveness: Liveness, timers: Timers) -> tuple[float, Action]:
    flight, probe = sender.recovery.flight, sender.probe
    if sender.has_drained and not sender.uart_is_full:
        return -inf, Action.POLL
    is_checking = liveness.checked_since < inf
    if sender.outgoing.outstanding or sender.uart_is_full or is_checking:
        return sender.probe_at(timers), Action.PROBE
    # On a half-duplex line, an open question makes us wait after every turn.
    is_unanswered = flight and (timers.half_duplex or liveness.heard_at <= probe.asked_at)
    if is_unanswered and (timers.config.peer_timeout or timers.min_rtt is None):
        due = sender.probe_at(timers)
    else:
        due = max(liveness.heard_at, probe.asked_at if flight else -inf) + timers.keepalive_interval
    if timers.half_duplex:
        return due + liveness.arriving_seconds, Action.POLL
    # A peer whose long frames keep failing gets no acknowledgement, and must still hear us.
    at_latest = max(due, probe.asked_at + timers.check_interval)
    return min(due + liveness.arriving_seconds, at_latest), Action.POLL
