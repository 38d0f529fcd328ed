"""Empties the line and times it: at the start, and when its minimum RTT or its pace is in doubt.

This is BBR's ProbeRTT. A sender with a backlog keeps a queue in front of the line, and cannot tell
from its samples how much of their time was spent there. So it lets its flight drain, and polls.

The answer may still wait behind the peer's data. Then a second poll is sent, with our own data
held back. The first poll has made the peer drain too, since its minimum RTT is about as old.
"""

from enum import Enum, auto


class DrainState(Enum):
    IDLE = auto()
    DRAINING = auto()
    POLLED = auto()


class Drain:
    def __init__(self) -> None:
        self.state = DrainState.DRAINING
        self.holds_data = True
        self.met_peer_data = False
        """The peer has sent data since the poll, so the answer may have waited behind that."""
        self._poll_number = 0
        self._is_second = False

    def start(self) -> None:
        self.state, self.holds_data, self._is_second = DrainState.DRAINING, True, False

    def on_poll_sent(self, number: int, alone: bool) -> None:
        """The line has drained, and is polled. Data may follow unless the poll must be `alone`."""
        self.state, self._poll_number, self.met_peer_data = DrainState.POLLED, number, False
        self.holds_data = alone or self._is_second

    def on_ack(self, latest: int, confirms_min_rtt: bool) -> bool:
        """Return whether this acknowledgement completes the measurement."""
        if self.state is not DrainState.POLLED or latest < self._poll_number:
            return False
        is_blurred = self.met_peer_data or latest > self._poll_number
        if is_blurred and not (confirms_min_rtt or self._is_second):
            self.start()
            self._is_second = True
            return False
        self.state, self.holds_data = DrainState.IDLE, False
        return True

    def on_peer_data(self) -> None:
        self.met_peer_data = True
