"""When to poll the peer, and when to give up on it."""

from math import inf

from .timing import Timing

_STALL_FRAMES = 64  # lost in a row; adaptation has reached its strongest code well before
_STALL_PAUSE_SECONDS = 0.25
_GRACE_FRAMES = 8  # so many may arrive, or fail, without counting as silence


class Liveness:
    def __init__(self, timing: Timing, now: float) -> None:
        self._timing = timing
        self._heard_at = self._asked_at = self._progress_at = now
        self._frames_when_heard = 0
        self.grace = 0.0
        self.answerable_at = -inf
        self._challenged_at = inf
        self._polls = 0
        self._retry_delay = self._held_seconds = 0.0
        self._losses = 0
        self.resend_at = -inf
        """Data that never gets through is not sent as fast as a line with no delay would allow."""

    def on_heard(self, frames_seen: int, now: float) -> None:
        self._heard_at, self._frames_when_heard = now, frames_seen
        self.grace, self._challenged_at = 0.0, inf

    def excuse(self, seconds: float, frames_seen: int) -> float:
        """A frame has been arriving for this long. Returns how much of that is no silence."""
        many = frames_seen - self._frames_when_heard >= _GRACE_FRAMES
        if many and self.grace >= self._timing.longest_peer_turn:
            return 0.0
        self.grace += seconds
        return seconds

    def challenge(self, now: float) -> None:
        """A stranger has spoken. Poll until we know whether the peer is still there."""
        if self._challenged_at == inf:
            self._challenged_at, self._polls = now, 0

    def on_data_sent(self, leaves_at: float, answerable_at: float, held_seconds: float) -> None:
        self._held_seconds = held_seconds
        self._asked_at, self.answerable_at = leaves_at, max(leaves_at, answerable_at)

    def on_poll_sent(self, is_retry: bool, leaves_at: float) -> None:
        self._asked_at = leaves_at
        self._polls += is_retry
        if is_retry:
            tries = self._polls if self._challenged_at == inf else 0
            self._retry_delay = self._timing.retry_delay(tries)

    def on_answered(self, arrived: int, lost: int, blocked: bool, now: float) -> None:
        """An acknowledgement has settled something. The counts are of data frames."""
        self._asked_at = max(self._asked_at, now)
        if not blocked:  # a paused reader is asked less and less often
            self._polls = 0
        if arrived:
            self._losses, self.resend_at = 0, -inf
        elif lost:
            if not self._losses:
                self._progress_at = now
            self._losses += lost
            if self._losses >= _STALL_FRAMES:
                self.resend_at = now + _STALL_PAUSE_SECONDS

    def on_flight_settled(self, now: float) -> None:
        self.answerable_at = min(self.answerable_at, now)

    def keepalive_time(self, flight_bytes: int) -> float:
        """With no data outstanding, only silence calls for a poll, or for its repeat."""
        if self._challenged_at < inf:
            return self.poll_time(flight_bytes)
        if flight_bytes and self._heard_at <= self._asked_at:
            due = self.poll_time(flight_bytes)
        else:
            due = self._heard_at + self._timing.keepalive_interval
        if self._timing.half_duplex:
            return due + self.grace
        # A peer whose long frames keep failing gets no acknowledgement, and must still hear us.
        return min(due + self.grace, max(due, self._asked_at + self._timing.keepalive_interval))

    def poll_time(self, flight_bytes: int) -> float:
        if not self._polls and self._challenged_at < inf:
            return self._challenged_at
        if self._polls:
            return self._asked_at + self._retry_delay
        timing = self._timing
        due = self._asked_at + timing.ack_timeout(flight_bytes, self._held_seconds)
        if due <= (keepalive_at := self._heard_at + timing.keepalive_interval):
            return due
        # However slow acknowledgements have been, the tries must fit in before we give up.
        return min(due, max(keepalive_at, self.answerable_at + timing.exchange))

    def silent_at(self, timeout: float) -> float:
        """When the peer will have been silent this long, and has had its chances to answer."""
        earliest = self.answerable_at + self._timing.least_timeout
        return max(self._heard_at + timeout, earliest) + self.grace

    @property
    def challenge_lost_at(self) -> float:
        began = max(self._challenged_at, self.answerable_at)
        return began + self._timing.restart_wait + self.grace

    @property
    def stalled_at(self) -> float:
        """The peer answers polls, but no data gets through."""
        if self._losses < _STALL_FRAMES:
            return inf
        return self._progress_at + self._timing.peer_timeout
