"""Medium access: when this end may speak, and for how long.

On a full-duplex line it always may. On a half-duplex one the ends take turns, as with HDLC's
poll/final bit. The last packet of a turn says so. Whoever hears that may answer; whoever sent it
keeps quiet for as long as an answer could take, if it expects one. An idle line belongs to nobody,
so both ends can start at once. If neither is heard, their waits decide who tries again first. If
the turns only crossed, on a line with delay, both would answer at once and so on for ever: the end
with the lower id yields.
"""

from enum import Enum, auto
from math import inf
from random import Random

from .timers import GRANULARITY_SECONDS, Timers

# When an answer is lost, both ends are waiting. The end that asked probes first, like the primary
# station of HDLC, and the end that answered waits for so many more control RTTs. If both asked,
# their next tries are parted by about the time that a probe takes to be heard. Tuned by
# tools/equipment.py.
_ANSWERING_RTTS = 2, 6
_PARTING_RTTS = {False: (0, 0.2), True: (0.4, 0.6)}  # by whether this end yields
_LONGEST_PROBE_RTTS = 3  # once an answer has begun, its carrier keeps us quiet

# Tuned by tools/equipment.py: the silence that ends a turn whose last packet was not heard. It is
# longer if the peer has the floor, so that the peer's own probe comes first.
_SILENCE_RTTS, _OPEN_TURN_SILENCE_RTTS = 0.5, 4
_SILENCE_GAPS = 3  # a radio pauses between packets, and may lose one or two


class Carrier(Enum):
    """What the latest bytes from the line were."""

    FRAME_END = auto()
    TAIL_PENDING = auto()
    """A good frame, whose tail marker is still to come."""
    MID_FRAME = auto()
    """A frame that is not complete, or bytes that may be one whose head marker was lost."""


class Medium:
    """A full-duplex line. A subclass narrows when this end may speak."""

    takes_turns = False
    speak_at = -inf
    """This end must be quiet until then."""
    peer_has_floor = False
    """The peer has begun a turn and not ended it, so it expects no acknowledgement yet."""

    def longest_margin(self, timers: Timers) -> float:
        """Return the most that a probe timeout should allow for the RTT's variation."""
        return inf

    def probe_wait(self, probe_timeout: float, tries: int, timers: Timers) -> float:
        """Return how long to wait for an answer that should come within `probe_timeout`."""
        return min(probe_timeout, max(timers.check_interval, timers.control_rtt))

    def on_packet(self, ends_turn: bool, asks: bool) -> None:
        """Take anybody's packet, or the echo of ours. `asks` says that it calls for an answer."""

    def on_peer_spoke(self, wants_more: bool, answered: bool, timers: Timers) -> None:
        """Take the peer's packet. `answered` says that it acknowledged something."""

    def on_unknown_station(self, timers: Timers, now: float) -> None:
        """Another station has been heard, so a peer that is there will answer soon."""

    def on_carrier(self, carrier: Carrier, gap_seconds: float, timers: Timers, now: float) -> None:
        """Bytes have just come in. Within a frame, they may pause for `gap_seconds`."""

    def on_sent(
        self, ends_turn: bool, asks: bool, left_at: float, answer_by: float | None, timers: Timers
    ) -> None:
        """We have sent a packet. If it is numbered, its answer should begin by `answer_by`."""


class Turns(Medium):
    """A half-duplex line."""

    takes_turns = True

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._has_floor = False
        self._awaiting_until = self._carrier_until = -inf
        self._answer_at: float | None = None  # the end of the turnaround, if we owe an answer
        self._asked = self._is_answering = self._unanswered = self._peer_wants_more = False

    def longest_margin(self, timers: Timers) -> float:
        return (
            timers.control_rtt / 4
        )  # a late sample is more likely the sign of a loss than of delay

    def probe_wait(self, probe_timeout: float, tries: int, timers: Timers) -> float:
        timeout = min(probe_timeout, _LONGEST_PROBE_RTTS * timers.control_rtt)
        if self._asked or self._is_answering:
            return timeout + self._rng.uniform(*_ANSWERING_RTTS) * timers.control_rtt
        rtts = max(0, tries - 0.5) * self._rng.uniform(*_PARTING_RTTS[bool(timers.yields)])
        return timeout + rtts * timers.control_rtt

    def on_packet(self, ends_turn: bool, asks: bool) -> None:
        self.peer_has_floor, self._asked = not ends_turn, asks
        if not asks:
            self._answer_at = None

    def on_peer_spoke(self, wants_more: bool, answered: bool, timers: Timers) -> None:
        crossed = self._unanswered and not answered
        if not (crossed and timers.yields):
            self._awaiting_until = -inf
        # A second turn that answers nothing shows that ours was lost.
        self._unanswered = crossed and self.peer_has_floor
        self._peer_wants_more, self._is_answering = wants_more, False
        self._update()

    def on_unknown_station(self, timers: Timers, now: float) -> None:
        retry_at = now + timers.retry_seconds(0, self._rng)
        if now < self._awaiting_until:
            self._awaiting_until = min(self._awaiting_until, retry_at)
        elif timers.yields:  # the peer has heard it too, and both would answer at once
            self._awaiting_until = retry_at
        self._update()

    def on_carrier(self, carrier: Carrier, gap_seconds: float, timers: Timers, now: float) -> None:
        # A peer that does not know our turnaround asks again within it. If each repeat began it
        # afresh, we would never answer.
        turned_at = now + timers.turnaround if self._answer_at is None else self._answer_at
        pause = max(timers.control_rtt - 2 * timers.turnaround, GRANULARITY_SECONDS)
        if self.peer_has_floor:
            silence = max(_OPEN_TURN_SILENCE_RTTS * timers.control_rtt, _SILENCE_GAPS * gap_seconds)
        elif carrier is Carrier.MID_FRAME:
            silence = max(_SILENCE_RTTS * pause, _SILENCE_GAPS * gap_seconds)
        else:
            silence = pause if carrier is Carrier.TAIL_PENDING else 0.0
            if self._asked and carrier is Carrier.FRAME_END:
                self._answer_at = turned_at
        self._carrier_until = max(now + silence, turned_at)
        self._update()

    def on_sent(
        self, ends_turn: bool, asks: bool, left_at: float, answer_by: float | None, timers: Timers
    ) -> None:
        self._has_floor, self.peer_has_floor, self._answer_at = not ends_turn, False, None
        if ends_turn:
            if asks or self._peer_wants_more:
                if answer_by is None:
                    answer_by = left_at + timers.retry_seconds(0, self._rng)
                self._awaiting_until = answer_by
            self._unanswered, self._peer_wants_more = asks, False
            self._is_answering, self._asked = asks and (self._asked or self._is_answering), False
        self._update()

    def _update(self) -> None:
        self.speak_at = -inf if self._has_floor else max(self._awaiting_until, self._carrier_until)
