"""Times the line while it is empty: at the start, and whenever the base round trip has expired.

A sender with a backlog keeps a queue in front of the line, and cannot tell from its samples how
much of their time was spent there. So it lets its flight drain, and sends one poll.

The answer may still wait behind the peer's data. Then a second poll is sent, with our own data
held back. The first has made the peer drain too, since its base is of about the same age.
"""

from enum import Enum, auto

from .estimates import RoundTrip

_JOIN_AGE = 0.5


class ProbeState(Enum):
    IDLE = auto()
    DRAINING = auto()
    SENT = auto()


class Probe:
    def __init__(self, rtt: RoundTrip) -> None:
        self.state = ProbeState.DRAINING
        self.holds_data = True
        self._rtt = rtt
        self._number = 0
        self._is_second = self._crossed = False

    def on_poll_sent(self, number: int, alone: bool) -> None:
        """The first poll on a drained line. Unless it must be `alone`, data may follow it."""
        self.state, self._number, self._crossed = ProbeState.SENT, number, False
        self.holds_data = alone or self._is_second

    def on_peer_data(self) -> None:
        self._crossed = True

    def on_peer_poll(self, backlog: bool, now: float) -> None:
        if self.state is ProbeState.IDLE and backlog and self._rtt.age(now) > _JOIN_AGE:
            self._drain(is_second=False)

    def on_ack(self, latest: int, backlog: bool, now: float) -> None:
        if self.state is ProbeState.IDLE:
            if self._rtt.age(now) < 1:
                return
            if backlog:
                self._drain(is_second=False)
            else:
                self._rtt.renew(now)
        elif self.state is ProbeState.SENT and latest >= self._number:
            confirmed = self._rtt.confirmed_since(now)
            if not (confirmed or self._is_second) and (self._crossed or latest > self._number):
                self._drain(is_second=True)
                return
            if self._crossed:
                self._rtt.renew_behind_peer(now)
            else:
                self._rtt.renew(now)
            self.state, self.holds_data = ProbeState.IDLE, False

    def _drain(self, is_second: bool) -> None:
        self.state, self.holds_data, self._is_second = ProbeState.DRAINING, True, is_second
