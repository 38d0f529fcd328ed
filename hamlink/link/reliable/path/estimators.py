"""Estimators of the path: its round-trip time (RTT), its delivery rate and its queue.

They only measure. Each takes samples, and none decides what is sent.
"""

from collections import deque
from math import inf

from ..timers import GRANULARITY_SECONDS

LEAST_SECONDS = 1e-5
"""The shortest interval that counts, since a coarse or virtual clock may not have moved."""

# RFC 9002, section 5.3, has 1/8 and 1/4. A slow line gives few samples, so the mean moves faster.
_MEAN_GAIN = _VARIATION_GAIN = 1 / 4

_CONFIRMS = 1.25  # a sample within this factor of the minimum RTT shows that it still holds
# Derived: renewing the minimum idles the line for an RTT and two of the peer's frames. These keep
# that to a twenty-fifth of the time.
_MIN_RTT_LIFE_RENEWALS, _MIN_RTT_LIFE_SECONDS = 25, 50.0

_JITTER_GAIN = 1 / 8  # RFC 3550, section 6.4.1, has 1/16, for far more samples
_INITIAL_JITTER_SECONDS = 0.004


class SmoothedRtt:
    """The mean and the variation of the RTT, as in RFC 9002, section 5.3."""

    def __init__(self) -> None:
        self.mean: float | None = None
        self.variation = 0.0

    def on_sample(self, seconds: float) -> None:
        if self.mean is None:
            self.mean, self.variation = seconds, seconds / 8
        else:
            self.variation += _VARIATION_GAIN * (abs(seconds - self.mean) - self.variation)
            self.mean += _MEAN_GAIN * (seconds - self.mean)


class MinRtt:
    """The RTT of an empty line (RFC 9002, section 5.2). It expires, like BBR's, as lines change."""

    def __init__(self, bound: float) -> None:
        """`bound` is from the handshake. The first sample may wait behind the peer's data."""
        self.seconds: float | None = None
        self.confirmed_at = inf
        self._bound = bound
        self._candidate = inf  # the least sample since it was confirmed

    def on_sample(self, seconds: float, peer_frame_seconds: float, now: float) -> None:
        """The acknowledgement may have waited for `peer_frame_seconds` behind the peer's data."""
        self._candidate = min(self._candidate, seconds)
        slack = GRANULARITY_SECONDS + peer_frame_seconds
        if self.seconds is None or seconds <= _CONFIRMS * self.seconds + slack:
            self._candidate = min(self._candidate, self.seconds or self._bound)
            self.renew(now)

    def age(self, peer_frame_seconds: float, now: float) -> float:
        """Return its age as a share of its life. From 1 on, it may be that of an earlier line."""
        renewal = (self.seconds or 0) + 2 * peer_frame_seconds
        life = max(_MIN_RTT_LIFE_SECONDS, _MIN_RTT_LIFE_RENEWALS * renewal)
        return (now - self.confirmed_at) / life

    def renew(self, now: float, behind_peer: bool = False) -> None:
        """Take the least recent sample. One of those must have met no queue of ours.

        Samples that waited `behind_peer` have its whole window in them, which is twice the RTT.
        Taken as they are, they would double our window, then the peer's, and so on without end.
        """
        if self._candidate < inf:
            halved = max(self._candidate / 2, self.seconds or 0)
            self.seconds = halved if behind_peer else self._candidate
            self._candidate, self.confirmed_at = inf, now


class DeliveryRate:
    """The bottleneck's rate in wire bytes a second: the best of the last rounds, as in BBR.

    A round ends when a packet that was sent after its beginning is acknowledged. A sample that was
    taken without a backlog may raise the estimate, but never lowers or ages it.
    """

    def __init__(self, rounds: int) -> None:
        self.best = 0.0
        self.has_seen_backlog = False
        self._round_bests = deque([0.0], maxlen=rounds)
        self._round_began_at = -inf

    def on_sample(self, rate: float, has_backlog: bool, sent_at: float, now: float) -> None:
        self.has_seen_backlog |= has_backlog
        if has_backlog and sent_at >= self._round_began_at:
            self._round_bests.append(rate)
            self._round_began_at, self.best = now, max(self._round_bests)
        elif rate > self._round_bests[-1] and (has_backlog or rate > self.best):
            self._round_bests[-1], self.best = rate, max(rate, self.best)


class QueueDelay:
    """The time that packets spend in a queue, from their one-way delay, as in RFC 6817 (LEDBAT).

    The two clocks need not agree, since only the excess over the least delay counts.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self.lasting_seconds = 0.0
        """The lesser of the last two samples, as in LEDBAT's filter for noise."""
        self.base = inf
        """The delay with no queue."""
        self.jitter_seconds = _INITIAL_JITTER_SECONDS
        self._last: float | None = None

    def on_sample(self, delay: float) -> None:
        before, self._last = self._last, delay
        # It takes two samples to lower the base, since a packet that is not full crosses sooner.
        self.base = min(self.base, delay if before is None else max(delay, before))
        self.seconds = max(0.0, delay - self.base)
        self.lasting_seconds = 0.0 if before is None else max(0.0, min(delay, before) - self.base)
        if before is not None:
            # Jitter falls as often as it rises, and a queue that is growing only rises. One large
            # fall, as when the path changes, must not pass for lasting jitter.
            fall = min(max(0.0, before - delay), 4 * self.jitter_seconds + _INITIAL_JITTER_SECONDS)
            self.jitter_seconds += _JITTER_GAIN * (2 * fall - self.jitter_seconds)

    def on_pause(self) -> None:
        """The queue is being drained, so the next sample will not follow on from the last."""
        self._last, self.seconds, self.lasting_seconds = None, 0.0, 0.0

    def rebase(self, base: float) -> None:
        self.base = base
        self.on_pause()
