"""Which packets were lost, how fast the line is, and how much may be on it at once.

The line never reorders, so an acknowledgement settles the fate of every packet up to the one it
names. Silence settles nothing: it only ever causes a small poll, never a resend.

Loss is no sign of congestion here. The amount in flight follows the measured delivery rate, which
keeps the line full and its queue short, whether or not anyone has told us the line's speed.
"""

from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from ...framing.shape import Shape
from .estimates import SLACK_SECONDS
from .packets import LONG, Ack, Form
from .timing import Timing

_MAX_DATA_PACKETS = LONG.bitmap_bits  # what one acknowledgement can describe
_MAX_PACKETS = 4096  # with unanswered polls; far from where packet numbers would be ambiguous
_LEAST_SECONDS = 1e-5  # a coarse or virtual clock may not have moved


class Fate(Enum):
    ARRIVED = auto()
    GARBLED = auto()
    """It crossed the line at its full length, but with too many wrong bits."""
    VANISHED = auto()


class Carried(NamedTuple):
    """How many bytes the line is known to have carried, garbled or not."""

    wire_bytes: int
    made_at: float
    """Of the last of them."""
    known_at: float


class Sent(NamedTuple):
    number: int
    start: int
    stop: int
    """A poll carries no bytes: its `start` and `stop` are equal."""
    shape: Shape
    wire_bytes: int
    made_at: float
    left_at: float
    """As far as the pacer knows."""
    carried_before: Carried
    held_seconds: float = 0.0
    """For how long we let its acknowledgement wait."""


class Recovery:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.number = 0
        """That of the last packet sent."""
        self.flight: deque[Sent] = deque()
        self.flight_bytes = 0
        self.data_in_flight = 0
        """How many of those packets are not polls."""
        self._carried = Carried(0, 0.0, 0.0)
        self._arrived_bytes = 0
        self._garbled_reported = 0
        self._garbled_unmatched = 0

    @property
    def unanswered_polls(self) -> int:
        return len(self.flight) - self.data_in_flight

    @property
    def latest(self) -> int:
        """The newest packet that the peer is known to have."""
        return self.number - len(self.flight)

    def next_number(self) -> int:
        if len(self.flight) == _MAX_PACKETS:  # nothing has come back for ages: repeat the last poll
            self.flight_bytes -= self.flight.pop().wire_bytes
            self.number -= 1
        return self.number + 1

    def on_sent(self, start: int, stop: int, shape: Shape, leaves_at: float, now: float) -> None:
        self.number += 1
        if not self.flight:
            self._carried = Carried(self._carried.wire_bytes, now, now)
        size, carried = shape.wire_bytes, self._carried
        self.flight.append(Sent(self.number, start, stop, shape, size, now, leaves_at, carried))
        self.flight_bytes += size
        self.data_in_flight += start < stop

    def allow_delay(self, seconds: float) -> None:
        """In the acknowledgement of the packet just sent."""
        self.flight[-1] = self.flight[-1]._replace(held_seconds=seconds)

    def window(self, frame_bytes: int) -> float:
        """Twice what the line holds, which lets the rate be found; and room for whole frames."""
        timing = self._timing
        line_bytes = timing.rate.best * (2 * timing.exchange - SLACK_SECONDS + timing.ack_spacing)
        # On a very fast line that could be the whole transfer, in a code that is yet to be tried.
        return min(line_bytes, self._arrived_bytes) + frame_bytes

    def has_room(self, window: float) -> bool:
        """Polls alone never fill the window: answers that lag one behind would stop all data."""
        within = self.flight_bytes < window or not self.data_in_flight
        return within and len(self.flight) < _MAX_DATA_PACKETS

    def on_ack(self, ack: Ack, form: Form, now: float) -> list[tuple[Sent, Fate]]:
        """The packets that this settles. Its number and offset have been unwrapped."""
        latest, offset = ack.latest, ack.offset
        garbled = (ack.garbled - self._garbled_reported) % (1 << form.garbled_bits)
        self._garbled_unmatched += garbled
        self._garbled_reported += garbled
        settled, flight, carried_bytes = [], self.flight, self._carried.wire_bytes
        arrivals = ack.bitmap << 1 | 1
        while flight and flight[0].number <= latest:
            sent = flight.popleft()
            self.flight_bytes -= sent.wire_bytes
            self.data_in_flight -= sent.start < sent.stop
            if sent.start < sent.stop <= offset or arrivals >> (latest - sent.number) & 1:
                fate = Fate.ARRIVED
                self._arrived_bytes += sent.wire_bytes
            elif self._garbled_unmatched:  # the peer can say how many, but not which
                fate = Fate.GARBLED
                self._garbled_unmatched -= 1
            else:
                fate = Fate.VANISHED
            if fate is not Fate.VANISHED:
                carried_bytes += sent.wire_bytes
            settled.append((sent, fate))
        # The rest are packets that a later acknowledgement will settle, or were unnumbered.
        self._garbled_unmatched = min(self._garbled_unmatched, len(flight))
        if settled:
            last = settled[-1][0]
            self._carried = Carried(carried_bytes, last.made_at, now)
            self._measure_rtt(settled, now)
            self._measure_rate(last, now)
        return settled

    def _measure_rtt(self, settled: list[tuple[Sent, Fate]], now: float) -> None:
        asked = last = settled[-1][0]
        if self._timing.half_duplex and self._timing.rtt.base is None:
            # A peer with a long turnaround may be answering the first of several polls.
            asked = settled[0][0]
        since_made, since_left = now - last.made_at, now - asked.left_at
        if last.held_seconds:  # what lies beyond the base may have been spent in that wait
            beyond = since_left - (self._timing.rtt.base or 0)
            held = min(last.held_seconds, max(0, beyond))
            since_made, since_left = since_made - held, since_left - held
        if self._timing.throttled and last.start < last.stop:
            # The pace may have been raised in mid-frame, so that it left sooner than we reckoned.
            since_left = max(since_left, self._timing.rtt.base or 0)
        self._timing.rtt.on_sample(
            max(since_made, _LEAST_SECONDS), max(since_left, _LEAST_SECONDS), now
        )

    def _measure_rate(self, last: Sent, now: float) -> None:
        """One acknowledgement may settle a long run, so the run is timed, not its last packet."""
        timing, before = self._timing, last.carried_before
        count = max(self._carried.wire_bytes - before.wire_bytes, last.wire_bytes)
        # Acknowledgements can come in a bunch, but the run went no faster than it was sent.
        elapsed = max(now - before.known_at, last.made_at - before.made_at, _LEAST_SECONDS)
        rate = count / elapsed
        if timing.half_duplex:  # the line stood empty for a round trip, which is not its fault
            sending = max(elapsed - (timing.rtt.base or 0), elapsed / 4)
            rate = max(rate, (count - timing.control_bytes) / sending)
            if last.start == last.stop and rate < timing.rate.best:
                return  # a poll follows a wait, so only data can show that the line has slowed
        timing.rate.on_sample(rate, timing.rate_life, now)
