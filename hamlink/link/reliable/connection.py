"""The states of a reliable link, from its first hello to its close, in one table.

Neither end is the caller: either may start first, or start again. Each repeats its random id, with
the last id that it heard. An end that hears its own id come back knows that the hello is fresh,
and that the line works both ways.

The closing states are named as in TCP (RFC 9293) where it has the like. All that was written is
acknowledged before a close packet is sent. That packet only spares the peer a timeout, so it is
repeated for a while, and may go unanswered.
"""

from dataclasses import replace
from enum import Enum, IntEnum, auto
from math import inf

from ..packets import Hello
from .trace import Trace

_UNHEARD_ANSWERS = 3
_LEAST_CLOSES = 6  # they also go on for a quarter of the timeout, to outlast a short outage
_CLOSED_COPIES = 2  # we may be gone before the peer can ask again


class State(IntEnum):
    SEARCHING = auto()
    HEARD = auto()
    """We have another end's hello, and so the keys that a session with it would use."""
    ESTABLISHED = auto()
    """It has heard us too, and is our peer. On a bus, it may yet choose a third station."""
    ACCEPTED = auto()
    """The peer has said that it is in session with us."""
    OPEN = auto()
    """A session packet has come from it, so its part in the handshake is over."""
    FLUSHING = auto()
    """The application has closed, and its bytes are still being delivered."""
    CLOSING = auto()
    """They are all acknowledged, and we send close."""
    CLOSE_WAIT = auto()
    """The peer has left, and the application has not closed."""
    LAST_ACK = auto()
    """Both have closed. We may still owe the peer its answer."""


class Trigger(Enum):
    HELLO = auto()
    HELLO_NAMES_US = auto()
    HELLO_ACCEPTS_US = auto()
    SESSION_PACKET = auto()
    LOCAL_CLOSE = auto()
    FLUSHED = auto()
    PEER_LEFT = auto()


TRANSITIONS = {
    State.SEARCHING: {
        Trigger.HELLO: State.HEARD,
        Trigger.HELLO_NAMES_US: State.ESTABLISHED,
        Trigger.HELLO_ACCEPTS_US: State.ACCEPTED,
    },
    State.HEARD: {
        Trigger.HELLO_NAMES_US: State.ESTABLISHED,
        Trigger.HELLO_ACCEPTS_US: State.ACCEPTED,
        Trigger.SESSION_PACKET: State.OPEN,  # only an end that has heard us can make one
    },
    State.ESTABLISHED: {
        Trigger.HELLO_ACCEPTS_US: State.ACCEPTED,
        Trigger.SESSION_PACKET: State.OPEN,
    },
    State.ACCEPTED: {Trigger.SESSION_PACKET: State.OPEN},
    State.OPEN: {Trigger.LOCAL_CLOSE: State.FLUSHING, Trigger.PEER_LEFT: State.CLOSE_WAIT},
    State.FLUSHING: {Trigger.FLUSHED: State.CLOSING, Trigger.PEER_LEFT: State.LAST_ACK},
    State.CLOSING: {Trigger.PEER_LEFT: State.LAST_ACK},
    State.CLOSE_WAIT: {Trigger.LOCAL_CLOSE: State.LAST_ACK},
    State.LAST_ACK: {},
}
"""A trigger that a state lacks changes nothing."""


class Connection:
    def __init__(self, hello: Hello, trace: Trace, now: float) -> None:
        self.id = hello.sender
        self.state = State.SEARCHING
        self.peer_left = False
        self.peer: Hello | None = None
        self.turned_away = False
        """Some end has shown that it is in a session with another."""
        self.hello_at = now
        """When the next hello is due."""
        self.hellos_sent = 0
        self.close_at = -inf
        """When the next close is due, once we are closing."""
        self.stop_closing_at = inf
        """When to leave without an answer to our close."""
        self.closes_sent = 0
        self.closed_due = 0
        """How many closed packets are still to be sent."""
        self._hello = hello
        self._trace = trace
        self._began_at = now
        self._answered_at = inf  # when our first answer to the present peer left
        self._answers = 0
        self._linger_until = inf

    def fire(self, trigger: Trigger, now: float) -> None:
        if state := TRANSITIONS[self.state].get(trigger):
            self._trace(now, "state %s, after %s", state.name, trigger.name)
            self.state, self.peer_left = state, state >= State.CLOSE_WAIT

    @property
    def is_established(self) -> bool:
        return self.state >= State.ESTABLISHED

    # The handshake

    @property
    def answers_go_unheard(self) -> bool:
        """True for two tries in four: the cause may as well be a small buffer as noise."""
        unheard = self._answers >= _UNHEARD_ANSWERS and self._answers % 4 in (0, 3)
        return unheard and self.state is State.HEARD

    def is_unknown_station(self, hello: Hello) -> bool:
        return self.is_established and self.peer is not None and hello.sender != self.peer.sender

    def shows_restart(self, hello: Hello) -> bool:
        """The line keeps its order, so our peer has begun again, and has drawn the same id."""
        return self.state >= State.OPEN and not (hello.established or hello.busy)

    def answer_seconds(self, hello: Hello, now: float) -> float | None:
        """If a hello answers one of ours, return the longest that the answer can have taken."""
        if hello.heard != self.id or self.state >= State.OPEN:
            return None
        # An established hello answers one that named its sender; others may answer our first.
        named = hello.established and self._answered_at < now
        return now - (self._answered_at if named else self._began_at)

    def on_hello(self, hello: Hello, now: float) -> None:
        """Take a hello from the peer, or from anyone while there is none."""
        names_us, had_peer = hello.heard == self.id, self.is_established
        self.turned_away |= hello.busy if names_us else had_peer and hello.established
        if not had_peer:
            if self.peer and self.peer.sender != hello.sender:
                self._answered_at = inf
            self.peer = hello
        if hello.busy or not names_us:
            self.fire(Trigger.HELLO, now)
        else:
            self.fire(
                Trigger.HELLO_ACCEPTS_US if hello.established else Trigger.HELLO_NAMES_US, now
            )
        if not (had_peer and hello.busy):  # or else the peer is answering an unknown station
            self.hello_at = inf if self.is_established and hello.established else now

    def on_session_packet(self, now: float) -> None:
        self.hello_at = inf
        self.fire(Trigger.SESSION_PACKET, now)

    def postpone_hello(self, seconds: float, now: float) -> None:
        """Put off a repeat, but not an answer that is already due."""
        if self.hello_at > now - seconds:
            self.hello_at += seconds

    def next_hello(self, leaves_at: float, retry_seconds: float) -> Hello:
        self.hello_at = inf if self.is_established else leaves_at + retry_seconds
        self.hellos_sent += not self.is_established
        if self.peer:
            self._answers += 1
            self._answered_at = min(self._answered_at, leaves_at)
        heard = self.peer.sender if self.peer else 0
        return replace(self._hello, heard=heard, established=self.is_established)

    def busy_hello(self, station: int) -> Hello:
        return replace(self._hello, heard=station, busy=True)

    # Closing

    @property
    def is_complete(self) -> bool:
        return self.state is State.LAST_ACK and not self.closed_due

    def on_close_sent(self, leaves_at: float, retry_seconds: float, linger_seconds: float) -> None:
        self.closes_sent += 1
        self._linger_until = min(self._linger_until, leaves_at + linger_seconds)
        self.close_at = leaves_at + retry_seconds
        if self.closes_sent >= _LEAST_CLOSES and self.close_at > self._linger_until:
            self.stop_closing_at, self.close_at = self.close_at, inf

    def on_close_received(self) -> None:
        self.closed_due = _CLOSED_COPIES

    def on_closed_sent(self) -> None:
        self.closed_due -= 1

    def on_line_gone(self) -> None:
        self.closed_due = 0
