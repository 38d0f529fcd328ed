"""How two ends find each other. Neither is the caller: either may start first, or start again.

Each end repeats its random id, with the last id it heard. An end that hears its own id come back
knows that the hello is fresh, and that the line works both ways.
"""

from dataclasses import replace
from enum import IntEnum, auto
from math import inf

from ..packets import Hello
from .timing import Timing

_UNHEARD_ANSWERS = 3


class HandshakeState(IntEnum):
    SEARCHING = auto()
    HEARD = auto()
    """We have another end's hello, and so the keys that a session with it would use."""
    ESTABLISHED = auto()
    """It has heard us too. It is our peer from here on."""
    CONFIRMED = auto()
    """A session packet has come from it, so its part in the handshake is over."""


class Handshake:
    def __init__(self, hello: Hello, timing: Timing, now: float) -> None:
        self.id = hello.sender
        self.state = HandshakeState.SEARCHING
        self.peer: Hello | None = None
        self.turned_away = False
        """Some end has answered that it is in a session with another."""
        self.send_at = now
        self._hello = hello
        self._timing = timing
        self._began_at = now
        self._answered_at = inf  # when our first answer to the present peer left
        self.tries = self._answers = 0

    @property
    def established(self) -> bool:
        return self.state >= HandshakeState.ESTABLISHED

    @property
    def answers_go_unheard(self) -> bool:
        """True for two tries in four: the cause may as well be a small buffer as noise."""
        unheard = self._answers >= _UNHEARD_ANSWERS and self._answers % 4 in (0, 3)
        return unheard and self.state is HandshakeState.HEARD

    def is_stranger(self, hello: Hello) -> bool:
        return self.established and self.peer is not None and hello.sender != self.peer.sender

    def shows_restart(self, hello: Hello) -> bool:
        """The line keeps its order, so our peer has begun again, and has drawn the same id."""
        return self.state is HandshakeState.CONFIRMED and not (hello.established or hello.busy)

    def on_hello(self, hello: Hello, now: float) -> None:
        """Take a hello from the peer, or from anyone while there is none."""
        knows_us = hello.heard == self.id
        if knows_us and not hello.busy and self.state is not HandshakeState.CONFIRMED:
            # An established hello answers one that named its sender; others may answer our first.
            named = hello.established and self._answered_at < now
            self._timing.on_answer(now - (self._answered_at if named else self._began_at))
        if not self.established:
            if self.peer and self.peer.sender != hello.sender:
                self._answered_at = inf
            self.peer = hello
            accepted = knows_us and not hello.busy
            self.state = HandshakeState.ESTABLISHED if accepted else HandshakeState.HEARD
            if knows_us and hello.busy:
                self.turned_away = True
                self._timing.on_busy_answer(now - self._began_at)
        elif hello.busy:  # the peer is answering a stranger
            return
        self.send_at = inf if self.established and hello.established else now

    def on_session_packet(self) -> None:
        """Only an end that has heard us can make one, so it stands in for a lost hello."""
        self.state, self.send_at = HandshakeState.CONFIRMED, inf

    def postpone(self, seconds: float, now: float) -> None:
        """Put off a repeat, but not an answer that is already due."""
        if self.send_at > now - seconds:
            self.send_at += seconds

    def next_hello(self, leaves_at: float, extra_wait: float) -> Hello:
        if self.established:
            self.send_at = inf
        else:
            self.send_at = leaves_at + extra_wait + self._timing.retry_delay(self.tries)
            self.tries += 1
        if self.peer:
            self._answers += 1
            self._answered_at = min(self._answered_at, leaves_at)
        heard = self.peer.sender if self.peer else 0
        return replace(self._hello, heard=heard, established=self.established)

    def busy_hello(self, stranger: int) -> Hello:
        return replace(self._hello, heard=stranger, busy=True)
