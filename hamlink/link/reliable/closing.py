"""The states of a reliable link's close, named as in TCP where it has the like.

All that was written is acknowledged before a close packet is sent. That packet only spares the
peer a timeout, so it is repeated while the link lingers, and may go unanswered.
"""

from enum import Enum, auto
from math import inf

from .timing import Timing

_LEAST_CLOSES = 6  # they also go on for a keepalive interval, to outlast a short outage
_CLOSED_COPIES = 2  # we may be gone before the peer can ask again


class CloseState(Enum):
    OPEN = auto()
    FLUSHING = auto()
    """The application has closed, and its bytes are still being delivered."""
    CLOSING = auto()
    """They are all acknowledged, and we send close."""
    CLOSE_WAIT = auto()
    """The peer has left, and the application has not closed."""
    LAST_ACK = auto()
    """Both have closed. We may still owe the peer its answer."""


class Trigger(Enum):
    LOCAL_CLOSE = auto()
    FLUSHED = auto()
    PEER_LEFT = auto()


_TRANSITIONS = {
    (CloseState.OPEN, Trigger.LOCAL_CLOSE): CloseState.FLUSHING,
    (CloseState.OPEN, Trigger.PEER_LEFT): CloseState.CLOSE_WAIT,
    (CloseState.FLUSHING, Trigger.FLUSHED): CloseState.CLOSING,
    (CloseState.FLUSHING, Trigger.PEER_LEFT): CloseState.LAST_ACK,
    (CloseState.CLOSING, Trigger.PEER_LEFT): CloseState.LAST_ACK,
    (CloseState.CLOSE_WAIT, Trigger.LOCAL_CLOSE): CloseState.LAST_ACK,
}


class Closing:
    def __init__(self, timing: Timing) -> None:
        self.state = CloseState.OPEN
        self.peer_left = False
        self.answers_due = 0
        """How many closed packets are still to be sent."""
        self._timing = timing
        self.closes_sent = 0
        self._retry_at = -inf
        self._linger_until = inf

    def fire(self, trigger: Trigger) -> None:
        """A trigger that the table lacks changes nothing."""
        self.state = _TRANSITIONS.get((self.state, trigger), self.state)
        self.peer_left = self.state in (CloseState.CLOSE_WAIT, CloseState.LAST_ACK)

    @property
    def complete(self) -> bool:
        return self.state is CloseState.LAST_ACK and not self.answers_due

    @property
    def close_time(self) -> float:
        """When to send close."""
        return self._retry_at if self.give_up_at == inf else inf

    @property
    def give_up_at(self) -> float:
        enough = self.closes_sent >= _LEAST_CLOSES and self._retry_at > self._linger_until
        return self._retry_at if enough else inf

    def on_close_sent(self, leaves_at: float) -> None:
        self.closes_sent += 1
        self._linger_until = min(self._linger_until, leaves_at + self._timing.keepalive_interval)
        self._retry_at = leaves_at + self._timing.retry_delay(self.closes_sent)

    def on_close_received(self) -> None:
        self.answers_due = _CLOSED_COPIES
