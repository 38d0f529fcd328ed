"""The probe timer: when an acknowledgement is overdue (RFC 9002, section 6.2).

A probe timeout (PTO) counts from when the last packet should have crossed the bottleneck, and not
from when it was written. On a slow line those may be many RTTs apart.
"""

from math import inf
from random import Random

from .medium import Medium
from .path.estimators import SmoothedRtt
from .recovery import Sent
from .timers import GRANULARITY_SECONDS, SLOWEST_RATE, Timers

QUICK_PROBES = 3
"""So many follow one another with no backoff, since a radio may lose several packets by chance."""

_EARLY_PROBE_RTTS = 3  # a full-duplex poll is cheap, so it does not wait longer for a slow flight
# Tuned by tools/soak.py: how far a line of unstated rate may slow down under one flight. While it
# may have, each try counts as several in the backoff, so that polls do not lengthen its queue.
_SLOWDOWN, _LONGEST_SLOWED_SECONDS, _SLOWED_TRIES = 12, 180.0, 3


def probe_timeout(rtt: SmoothedRtt, held_seconds: float, longest_margin: float) -> float | None:
    """Return the PTO of RFC 9002, section 6.2.1, or None before the first sample."""
    if rtt.mean is None:
        return None
    margin = max(min(4 * rtt.variation, longest_margin), rtt.mean / 8, held_seconds)
    return rtt.mean + margin + GRANULARITY_SECONDS / 2


class Bottleneck:
    """Follows our frames through the slowest part of the line, by its estimated rate."""

    def __init__(self) -> None:
        self.flight_seconds = 0.0
        """How long the data in flight may take to leave, during which the peer cannot answer."""
        self.answerable_at = -inf
        """Until then, a poll that has no answer may only be waiting behind our data."""
        self._carried_at = -inf

    def on_sent(
        self, wire_bytes: int, left_at: float, rate: float, rtt: float, timers: Timers, now: float
    ) -> float:
        """Return when a frame should have crossed. `rate` is infinite if the pace is the limit."""
        if rate == inf:
            self._carried_at = left_at
            return left_at
        self._carried_at = max(self._carried_at, now) + wire_bytes / rate
        carried_at = self._carried_at - timers.control_bytes / rate  # every RTT has that much in it
        if not timers.half_duplex:
            carried_at = min(carried_at, left_at + _EARLY_PROBE_RTTS * rtt)
        return max(left_at, carried_at)

    def on_data_sent(
        self, sent: Sent, flight_bytes: int, rate: float, may_slow: bool, timers: Timers
    ) -> None:
        """A line `may_slow` unnoticed if nothing but the window holds us back."""
        self.flight_seconds, self.answerable_at = flight_bytes / rate, sent.carried_at
        if may_slow:
            longest = _LONGEST_SLOWED_SECONDS if timers.half_duplex else 2 * timers.check_interval
            slowed = min(_SLOWDOWN * self.flight_seconds, flight_bytes / SLOWEST_RATE, longest)
            self.answerable_at = max(sent.carried_at, sent.sent_at + slowed)
            if timers.half_duplex:  # we would not hear that it had
                self.flight_seconds = max(self.flight_seconds, slowed)

    def on_ack(self, flight_seconds: float, has_data: bool, now: float) -> float:
        """Take the time that the rest of the flight needs, and return when it will have crossed."""
        self._carried_at = min(self._carried_at, now + flight_seconds)
        if not has_data:
            self.flight_seconds, self.answerable_at = 0.0, -inf
        return self._carried_at


class ProbeTimer:
    def __init__(self, medium: Medium, rng: Random) -> None:
        self.tries = 0
        """How many probes have gone without an answer."""
        self.asked_at = -inf
        """When the last numbered packet should have crossed, or the last answer came."""
        self.due_at = -inf
        self._medium, self._rng = medium, rng

    def on_sent(
        self, sent: Sent, is_probe: bool, may_be_queued: bool, rtt: SmoothedRtt, timers: Timers
    ) -> None:
        self.tries += is_probe
        self._start(sent.carried_at, sent.held_seconds, rtt, timers)
        if is_probe and may_be_queued:
            wait = timers.retry_seconds(_SLOWED_TRIES * (self.tries - 1), self._rng)
            self.due_at = max(self.due_at, self.asked_at + wait)

    def on_answered(
        self, asked_at: float, held: float, is_blocked: bool, rtt: SmoothedRtt, timers: Timers
    ) -> None:
        """While the peer's reader `is_blocked`, the backoff goes on, and we ask less and less."""
        self.tries *= is_blocked
        self._start(asked_at, held, rtt, timers)

    def stop(self, now: float) -> None:
        """Everything has been answered. Whatever is sent next starts the timer again."""
        self.tries, self.asked_at, self.due_at = 0, now, now

    def fire(self) -> None:
        """Probe at once, and without the backoff of earlier tries."""
        self.tries, self.asked_at, self.due_at = 0, -inf, -inf

    def _start(self, asked_at: float, held: float, rtt: SmoothedRtt, timers: Timers) -> None:
        self.asked_at, self.due_at = asked_at, asked_at + self._wait(held, rtt, timers)

    def _wait(self, held_seconds: float, rtt: SmoothedRtt, timers: Timers) -> float:
        medium, tries = self._medium, self.tries
        timeout = probe_timeout(rtt, held_seconds, medium.longest_margin(timers))
        if timeout is not None and tries < QUICK_PROBES:
            timeout = medium.probe_wait(timeout, tries, timers)
            if not tries or timeout < timers.check_interval / 2:
                return timeout
        elif not (tries or timers.half_duplex):
            return timers.initial_probe_timeout
        return timers.retry_seconds(tries, self._rng)
