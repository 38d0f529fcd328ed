"""What acknowledgements show of the line: its round trip and its rate. Both expire."""

from collections.abc import Callable
from math import inf

SLACK_SECONDS = 0.02  # event loops and USB adapters work in batches

_CONFIRMS = 1.25  # a sample within this factor of the base round trip shows that it still holds
# Renewing the base idles the line for a round trip and two of the peer's frames. This keeps that
# to a twenty-fifth.
_BASE_LIFE_RTTS = 25
_BASE_LIFE_SECONDS = 50.0
_PEER_FRAME_MEMORY = 8  # in the times of that frame


class RoundTrip:
    def __init__(self, on_new_base: Callable[[], None]) -> None:
        self._on_new_base = on_new_base
        self.smoothed: float | None = None
        """From making a packet to its acknowledgement, so with the time in queues."""
        self.base: float | None = None
        """From a packet's leaving to its acknowledgement, on an empty line: the least sample."""
        self.first_bound = inf
        """From the handshake. The first sample may have waited behind the peer's data."""
        self._confirmed_at = inf
        self._candidate = inf  # the least sample since then
        self._peer_frame_seconds, self._peer_frame_until = 0.0, -inf

    def on_peer_frame(self, seconds: float, now: float) -> None:
        """An acknowledgement may wait behind a data frame, which took this long to arrive."""
        if seconds >= self._blur(now):
            self._peer_frame_seconds = seconds
            self._peer_frame_until = now + _PEER_FRAME_MEMORY * seconds

    def on_sample(self, since_made: float, since_left: float, now: float) -> None:
        smoothed = since_made if self.smoothed is None else self.smoothed
        self.smoothed = smoothed + (since_made - smoothed) / 4
        self._candidate = min(self._candidate, since_left)
        slack = SLACK_SECONDS + self._blur(now)
        if self.base is None or since_left <= _CONFIRMS * self.base + slack:
            self._candidate = min(self._candidate, self.base or self.first_bound)
            self.renew(now)

    def confirmed_since(self, time: float) -> bool:
        return self._confirmed_at >= time

    def age(self, now: float) -> float:
        """Of the base, as a share of its life. From 1 on it may be that of an earlier line."""
        renewal = (self.base or 0) + 2 * self._blur(now)
        return (now - self._confirmed_at) / max(_BASE_LIFE_SECONDS, _BASE_LIFE_RTTS * renewal)

    def _blur(self, now: float) -> float:
        return self._peer_frame_seconds if now < self._peer_frame_until else 0.0

    def renew_behind_peer(self, now: float) -> None:
        """The samples waited in the peer's queue, which is as long as its window: twice its base.

        Taken whole they would double our window, then the peer's, and so on without end.
        """
        self._candidate = max(self._candidate / 2, self.base or 0)
        self.renew(now)

    def renew(self, now: float) -> None:
        """Take the least recent sample as the base. One of them must have met no queue of ours."""
        if self._candidate < inf:
            before, self.base = self.base, self._candidate
            self._candidate, self._confirmed_at = inf, now
            if self.base != before:
                self._on_new_base()


class DeliveryRate:
    """Wire bytes a second: the best that recent packets have seen. The line does at least that."""

    def __init__(self) -> None:
        self.best = 0.0
        self._expires_at = -inf

    def on_sample(self, rate: float, life: float, now: float) -> None:
        if rate >= self.best or now > self._expires_at:
            self.best, self._expires_at = rate, now + life
