"""When to ask whether the peer is there, and when to give up on it."""

from math import inf

from ...config import LinkConfig

_NOMINAL_TIMEOUT = 30.0  # spaces the polls of a link that never gives up
_POLLS_PER_TIMEOUT = 12
_LEAST_POLL_SECONDS = 0.01
_STALL_FRAMES = 64  # lost in a row; adaptation has reached its strongest code well before
_GRACE_FRAMES = 8


class Liveness:
    def __init__(self, config: LinkConfig, now: float) -> None:
        self._timeout = config.peer_timeout or inf
        self._scale = config.peer_timeout or _NOMINAL_TIMEOUT
        self._grace_bytes = _GRACE_FRAMES * max(config.max_payload, 128)
        self._heard_at = self._asked_at = self._progress_at = now
        self._mid_frame_at = -inf
        self._bytes_since_frame = 0
        self._polls = 0
        self._losses = 0

    @property
    def longest_turn(self) -> float:
        """Half duplex: seconds for which we may speak without hearing the peer."""
        return self._scale / 8

    @property
    def keepalive_interval(self) -> float:
        return self._scale / 4

    def on_frame(self, from_peer: bool, now: float) -> None:
        self._mid_frame_at, self._bytes_since_frame = -inf, 0
        if from_peer:
            self._heard_at = now

    def on_mid_frame(self, count: int, now: float) -> None:
        """At 1200 baud one frame takes ten seconds. A few may arrive, or fail, in peace."""
        self._bytes_since_frame += count
        if self._bytes_since_frame <= self._grace_bytes:
            self._mid_frame_at = now

    def on_asked(self, is_poll: bool, now: float) -> None:
        self._asked_at = now
        self._polls += is_poll

    def on_answered(self, outcomes: list[bool], blocked: bool, now: float) -> None:
        """An acknowledgement has settled something. `outcomes` are those of the data frames."""
        self._asked_at = now
        if not blocked:  # a paused reader is asked less and less often
            self._polls = 0
        if any(outcomes):
            self._losses = 0
        elif outcomes:
            if not self._losses:
                self._progress_at = now
            self._losses += len(outcomes)

    def poll_time(self, answer_delay: float | None, rtt: float) -> float:
        """`answer_delay` is None if we are waiting for nothing: then the poll is a keepalive."""
        if answer_delay is None:
            return self._heard_at + self.keepalive_interval
        if not self._polls:
            return self._asked_at + min(answer_delay, self._scale / 2)
        return self._asked_at + self.retry_delay(self._polls, rtt)

    def retry_delay(self, tries: int, rtt: float) -> float:
        backoff = (rtt + _LEAST_POLL_SECONDS) * 1.25 ** min(tries, 60)
        return min(backoff, self._scale / _POLLS_PER_TIMEOUT)

    @property
    def dead_at(self) -> float:
        return max(self._heard_at + self._timeout, self._mid_frame_at + self.keepalive_interval)

    @property
    def stalled_at(self) -> float:
        """The peer answers polls, but no data gets through."""
        return self._progress_at + self._timeout if self._losses >= _STALL_FRAMES else inf
