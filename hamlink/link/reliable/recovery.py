"""Loss detection: which packets arrived, and how fast.

This follows RFC 9002, section 6, but the line never reorders. So an acknowledgement settles every
packet up to the one that it names, and there is no reordering threshold. Silence settles nothing:
it only causes a probe.
"""

from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from ...framing.shape import Shape
from .packets import LONG, Ack, Form
from .path.estimators import LEAST_SECONDS

_MAX_DATA_PACKETS = LONG.bitmap_bits  # derived: what one acknowledgement can describe
_MAX_PACKETS = 4096  # with unanswered polls; far from where packet numbers would be ambiguous


class Outcome(Enum):
    ARRIVED = auto()
    CORRUPTED = auto()
    """It crossed the line at its full length, but with too many wrong bits."""
    ERASED = auto()
    """Some or all of its bytes are missing, or else both its markers were hit."""


class Delivered(NamedTuple):
    """How many wire bytes the line is known to have carried, corrupted or not."""

    wire_bytes: int
    last_sent_at: float
    """When the newest of them was queued."""
    known_at: float


class Sent(NamedTuple):
    """A numbered packet that no acknowledgement has settled yet."""

    number: int
    start: int
    stop: int
    """Its offsets in the stream."""
    has_data: bool
    """False for a poll."""
    shape: Shape
    sent_at: float
    # These four are the frame's `Departure`.
    left_at: float
    body_left_at: float
    burst_bytes: int
    total_bytes: int
    carried_at: float
    """When it should have crossed the bottleneck, by the estimated rate."""
    has_backlog: bool
    """More data was waiting behind it."""
    held_seconds: float
    """For how long the peer may hold back its acknowledgement."""
    delivered_before: Delivered
    is_withdrawn: bool = False
    """A probe has carried its data again, so its loss calls for no resend."""


Settled = list[tuple[Sent, Outcome]]


class Recovery:
    def __init__(self) -> None:
        self.number = 0
        """The number of the last packet sent."""
        self.flight: deque[Sent] = deque()
        self.flight_bytes = 0
        self.data_in_flight = 0
        """How many packets of the flight are not polls."""
        self.arrived_bytes = 0
        """The wire bytes of all the numbered frames that have arrived."""
        self._delivered = Delivered(0, 0.0, 0.0)
        self._corrupted_reported = 0
        self._corrupted_unmatched = 0

    @property
    def latest(self) -> int:
        """The newest packet that the peer is known to have."""
        return self.number - len(self.flight)

    def has_room(self, window: float) -> bool:
        """Polls alone never fill the window: answers that lag one behind would stop all data."""
        within = self.flight_bytes < window or not self.data_in_flight
        return within and len(self.flight) < _MAX_DATA_PACKETS

    def next_number(self) -> int:
        if len(self.flight) == _MAX_PACKETS:  # nothing has come back for ages: repeat the last poll
            self.flight_bytes -= self.flight.pop().shape.wire_bytes
            self.number -= 1
        return self.number + 1

    def delivered(self, now: float) -> Delivered:
        """Return the point from which the delivery of a packet that is sent now will be timed."""
        if not self.flight:
            self._delivered = Delivered(self._delivered.wire_bytes, now, now)
        return self._delivered

    def on_sent(self, sent: Sent) -> None:
        self.number = sent.number
        self.flight.append(sent)
        self.flight_bytes += sent.shape.wire_bytes
        self.data_in_flight += sent.has_data

    def withdraw_data(self) -> list[tuple[int, int]]:
        """Return the offsets of the data in flight, for a probe that will carry it again."""
        ranges = [(it.start, it.stop) for it in self.flight if it.has_data and not it.is_withdrawn]
        self.flight = deque(sent._replace(is_withdrawn=True) for sent in self.flight)
        return ranges

    def on_ack(self, latest: int, offset: int, ack: Ack, form: Form) -> Settled:
        """Return the packets that an acknowledgement settles, given its unwrapped counts."""
        corrupted = (ack.corrupted - self._corrupted_reported) % (1 << form.corrupted_bits)
        self._corrupted_unmatched += corrupted
        self._corrupted_reported += corrupted
        settled, flight, arrivals = [], self.flight, ack.bitmap << 1 | 1
        while flight and flight[0].number <= latest:
            sent = flight.popleft()
            self.flight_bytes -= sent.shape.wire_bytes
            self.data_in_flight -= sent.has_data
            if sent.start < sent.stop <= offset or arrivals >> (latest - sent.number) & 1:
                outcome = Outcome.ARRIVED
                self.arrived_bytes += sent.shape.wire_bytes
            elif self._corrupted_unmatched:  # the peer can say how many, but not which
                outcome = Outcome.CORRUPTED
                self._corrupted_unmatched -= 1
            else:
                outcome = Outcome.ERASED
            settled.append((sent, outcome))
        # The rest are packets that a later acknowledgement will settle, or were unnumbered.
        self._corrupted_unmatched = min(self._corrupted_unmatched, len(flight))
        return settled

    def on_delivered(
        self, wire_bytes: int, last: Sent, idle_seconds: float, control_bytes: int, now: float
    ) -> float:
        """Count bytes that crossed the line up to `last`, and return BBR's sample of the rate.

        A half-duplex line stands empty for `idle_seconds` in each round, which is not its fault.
        That time has one control frame in it.
        """
        before = last.delivered_before
        self._delivered = Delivered(self._delivered.wire_bytes + wire_bytes, last.sent_at, now)
        count = max(self._delivered.wire_bytes - before.wire_bytes, last.shape.wire_bytes)
        # Acknowledgements can come in a bunch, but the bytes went no faster than they were sent.
        elapsed = max(now - before.known_at, last.sent_at - before.last_sent_at, LEAST_SECONDS)
        busy_seconds = max(elapsed - idle_seconds, elapsed / 4)
        return max(count / elapsed, (count - control_bytes) / busy_seconds)
