"""Which packets were lost, how fast the line is, and how much may be on it at once.

The line never reorders, so an acknowledgement settles the fate of every packet up to the one it
names. Silence settles nothing: it only ever causes a small poll, never a resend.

Loss is no sign of congestion here. The amount in flight follows the measured delivery rate, which
keeps the line full and its queue short, whether or not anyone has told us the line's speed.
"""

from collections import deque
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from ...coding.rows import RowCode
from .packets import MAX_BITMAP_BYTES, Ack

_MAX_DATA_PACKETS = 8 * MAX_BITMAP_BYTES  # what one acknowledgement can describe
_MAX_PACKETS = 4096  # with unanswered polls; far from where packet numbers would be ambiguous
_SLACK_SECONDS = 0.02  # event loops and USB adapters work in batches
_RATE_MEMORY_RTTS = 8


class Fate(Enum):
    ARRIVED = auto()
    GARBLED = auto()
    """It crossed the line at its full length, but with too many wrong bits."""
    VANISHED = auto()


class Sent(NamedTuple):
    number: int
    start: int
    stop: int
    """A poll carries no bytes: its `start` and `stop` are equal."""
    code: RowCode
    wire_bytes: int
    time: float
    carried_before: tuple[int, float]
    """How many bytes the line was known to have carried, and by when."""


class Recovery:
    def __init__(self, guessed_rtt: float) -> None:
        self._guessed_rtt = guessed_rtt
        self.number = 0
        """That of the last packet sent."""
        self.rtt: float | None = None
        self.rate = 0.0
        """Wire bytes a second: the best that recent packets have seen."""
        self.flight: deque[Sent] = deque()
        self.flight_bytes = 0
        self._least_rtt = inf
        self._rate_time = -inf
        self._carried_bytes = 0  # all that crossed the line, garbled or not
        self._carried_at = 0.0
        self._arrived_bytes = 0
        self._garbled_reported = 0
        self._garbled_unmatched = 0

    @property
    def base_rtt(self) -> float:
        """The round trip of a small packet on an empty line."""
        return self._guessed_rtt if self.rtt is None else self._least_rtt

    def next_number(self) -> int:
        if len(self.flight) == _MAX_PACKETS:  # nothing has come back for ages: repeat the last poll
            self.flight_bytes -= self.flight.pop().wire_bytes
            self.number -= 1
        return self.number + 1

    def on_sent(self, start: int, stop: int, code: RowCode, wire_bytes: int, now: float) -> None:
        self.number += 1
        if not self.flight:
            self._carried_at = now
        carried = self._carried_bytes, self._carried_at
        self.flight.append(Sent(self.number, start, stop, code, wire_bytes, now, carried))
        self.flight_bytes += wire_bytes

    def window(self, frame_bytes: int) -> float:
        """Twice what the line holds, which lets the rate be found; and a frame at each end."""
        line_bytes = self.rate * (2 * self.base_rtt + _SLACK_SECONDS)
        # On a very fast line that could be the whole transfer, in a code that is yet to be tried.
        return min(line_bytes, self._arrived_bytes) + 2 * frame_bytes

    def has_room(self, window: float) -> bool:
        return self.flight_bytes < window and len(self.flight) < _MAX_DATA_PACKETS

    def answer_delay(self, wire_bytes: int) -> float:
        """How long an acknowledgement of so many bytes can reasonably take."""
        if self.rtt is None:
            return 2 * self._guessed_rtt
        return self.rtt + 1.25 * wire_bytes / self.rate + _SLACK_SECONDS / 2

    def poll_delay(self) -> float:
        """A poll is cheap, so it goes early while the rate is a guess from small packets."""
        return min(self.answer_delay(self.flight_bytes), 4 * (self.rtt or inf) + _SLACK_SECONDS)

    def on_ack(self, latest: int, offset: int, ack: Ack, now: float) -> list[tuple[Sent, Fate]]:
        """The packets that this settles. `latest` and `offset` are the ack's own, unwrapped."""
        self._garbled_unmatched += (ack.garbled - self._garbled_reported) & 0xFF
        self._garbled_reported = ack.garbled
        settled, flight = [], self.flight
        arrivals = ack.bitmap << 1 | 1
        while flight and flight[0].number <= latest:
            sent = flight.popleft()
            self.flight_bytes -= sent.wire_bytes
            if sent.start < sent.stop <= offset or arrivals >> (latest - sent.number) & 1:
                fate = Fate.ARRIVED
                self._arrived_bytes += sent.wire_bytes
            elif self._garbled_unmatched:  # the peer can say how many, but not which
                fate = Fate.GARBLED
                self._garbled_unmatched -= 1
            else:
                fate = Fate.VANISHED
            if fate is not Fate.VANISHED:
                self._carried_bytes += sent.wire_bytes
            settled.append((sent, fate))
        # The rest are packets that a later acknowledgement will settle, or were unnumbered.
        self._garbled_unmatched = min(self._garbled_unmatched, len(flight))
        if settled:
            self._measure(settled[-1][0], now)
        return settled

    def _measure(self, sent: Sent, now: float) -> None:
        elapsed = max(now - sent.time, 1e-5)  # a coarse or virtual clock may not have moved
        self.rtt = elapsed if self.rtt is None else self.rtt + (elapsed - self.rtt) / 4
        self._least_rtt = min(self._least_rtt, elapsed)
        # One acknowledgement may settle a long run, so the run is timed, not just its last packet.
        carried, since = sent.carried_before
        rate = max(self._carried_bytes - carried, sent.wire_bytes) / max(now - since, elapsed)
        self._carried_at = now
        memory = _RATE_MEMORY_RTTS * (self.rtt + _SLACK_SECONDS)
        if rate >= self.rate or now - self._rate_time > memory:
            self.rate, self._rate_time = rate, now
