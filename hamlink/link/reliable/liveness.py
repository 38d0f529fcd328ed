"""How long the peer has been silent, and when to give up on it.

A link gives up once the peer has been silent for `peer_timeout`, or for as long as a dozen tries
and our own frames in flight take, if that is longer. Time in which a frame is arriving is no
silence, for up to eight frames in a row that fail.
"""

from math import inf

from .timers import Timers

_FAILING_FRAMES = 8
# Derived: a half-duplex peer that has not heard of our restart may take more than one long turn,
# deaf to our hellos, however many frames that is.
_LONGEST_PEER_TURNS_SECONDS = 40.0


class Liveness:
    def __init__(self, now: float) -> None:
        self.heard_at = now
        self.arriving_seconds = 0.0
        """The time since then in which frames were arriving."""
        self.checked_since = inf
        """When an unknown station gave us cause to check that the peer is still there."""
        self._frames_when_heard = 0

    def on_heard(self, frames_seen: int, now: float) -> None:
        self.heard_at, self._frames_when_heard = now, frames_seen
        self.arriving_seconds, self.checked_since = 0.0, inf

    def extend_deadline(self, seconds: float, frames_seen: int, half_duplex: bool) -> float:
        """A frame has been arriving for this long. Return how much of that is no silence."""
        many = frames_seen - self._frames_when_heard >= _FAILING_FRAMES
        if many and self.arriving_seconds >= _LONGEST_PEER_TURNS_SECONDS * half_duplex:
            return 0.0
        self.arriving_seconds += seconds
        return seconds

    def start_check(self, now: float) -> bool:
        """Return whether this begins a liveness check, where none was running."""
        if self.checked_since < inf:
            return False
        self.checked_since = now
        return True

    def silent_at(self, timeout: float) -> float:
        """Return when the peer will have been silent for this long."""
        return self.heard_at + timeout + self.arriving_seconds

    def give_up_at(self, timers: Timers, flight_seconds: float) -> float:
        """`flight_seconds` is how long our frames in flight may take to leave."""
        return self.silent_at(max(timers.peer_timeout, timers.least_timeout + flight_seconds))

    def check_fails_at(self, timers: Timers, flight_seconds: float) -> float:
        """Return when an unknown station counts as the peer's successor."""
        began = max(self.checked_since, self.heard_at + flight_seconds)
        return began + timers.restart_wait + self.arriving_seconds
