"""Half duplex: when this end may speak.

The last packet of a turn says so. Whoever hears that may answer; whoever sent it keeps quiet for
as long as an answer could take, if it expects one. An idle line belongs to nobody, so both ends
can start at once. If neither is heard, their waits decide who tries again first. If the turns
only crossed, on a line with delay, both would answer at once and so on for ever: one must yield.
"""

from math import inf

from .timing import Timing


class Turns:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._turn_bytes = 0  # sent so far in our turn; 0 between turns
        self._began_at = -inf
        self._awaiting_until = -inf
        self._carrier_until = -inf
        self._answer_at = -inf  # the end of a turnaround after which the peer expects an answer
        self._line_open = True  # the last packet heard ended a turn
        self._asked = self._unanswered = self._peer_wants_more = False

    @property
    def speak_at(self) -> float:
        return -inf if self._turn_bytes else max(self._awaiting_until, self._carrier_until)

    def on_packet(self, ends_turn: bool, asks: bool) -> None:
        """Anybody's packet, or the echo of ours. `asks` says that it calls for an answer."""
        self._line_open, self._asked = ends_turn, asks

    def on_peer_spoke(self, wants_more: bool, answered: bool) -> None:
        """`answered` says that the packet acknowledged something."""
        crossed = self._unanswered and not answered
        if not (crossed and self._timing.yields):
            self._awaiting_until = -inf
        # A second turn that answers nothing shows that ours was lost.
        self._unanswered = crossed and not self._line_open
        self._peer_wants_more = wants_more

    def on_stranger(self, now: float) -> None:
        """We can hear, so our turn is over, and a peer that is there will answer soon."""
        if now < self._awaiting_until:
            self._awaiting_until = min(self._awaiting_until, now + self._timing.retry_delay(0))
        elif self._timing.yields:  # the peer has heard it too, and both would answer at once
            self._awaiting_until = now + self._timing.retry_delay(0)

    def on_carrier(self, between_frames: bool, mid_frame: bool, now: float) -> None:
        """Bytes of some frame have just come in. A turn whose end is lost ends in silence."""
        if mid_frame or not (self._line_open and between_frames):
            self._carrier_until = now + self._timing.turn_silence(mid_frame)
        elif now < self._answer_at:
            # A peer that does not know our turnaround asks again within it. If each repeat began
            # it afresh, we would never answer.
            self._carrier_until = self._answer_at
        else:
            self._carrier_until = now + self._timing.turnaround
            if self._asked:
                self._answer_at = self._carrier_until

    def on_sent(
        self, wire_bytes: int, ends_turn: bool, asks: bool, leaves_at: float, now: float
    ) -> None:
        if not self._turn_bytes:
            self._began_at = now
        self._turn_bytes += wire_bytes
        if not ends_turn:
            return
        if asks or self._peer_wants_more:
            ended_at = max(leaves_at, self._began_at + self._timing.turn_airtime(self._turn_bytes))
            self._awaiting_until = ended_at + self._timing.retry_delay(0)
        self._turn_bytes, self._unanswered, self._peer_wants_more = 0, asks, False
