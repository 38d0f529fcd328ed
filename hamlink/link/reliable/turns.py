"""Half duplex: when this end may speak.

The last packet of a turn says so. Whoever hears that may answer; whoever sent it keeps quiet for
as long as an answer could take, if it expects one. An idle line belongs to nobody, so both ends
can start at once. Then neither is answered, and random waits decide who tries again first.
"""

from math import inf
from random import Random

_SLACK_SECONDS = 0.02
# A packet radio hands over a long frame in lumps, so silence in mid-frame proves little.
_MID_FRAME_PATIENCE = 4


class Turns:
    def __init__(self, turnaround: float, rng: Random) -> None:
        self._turnaround = turnaround
        self._rng = rng
        self.turn_bytes = 0
        """What we have sent so far in this turn."""
        self._speaking = False
        self._awaiting_until = -inf
        self._carrier_until = -inf
        self._line_open = True  # the last packet heard ended a turn
        self._peer_wants_more = False

    @property
    def speak_at(self) -> float:
        return -inf if self._speaking else max(self._awaiting_until, self._carrier_until)

    def on_heard(self, ends_turn: bool, wants_more: bool, echo: bool) -> None:
        self._line_open = ends_turn
        if not echo:
            self._awaiting_until = -inf
            self._peer_wants_more = wants_more

    def on_carrier(self, between_frames: bool, mid_frame: bool, rtt: float, now: float) -> None:
        """Bytes of some frame have just come in. A turn whose end is lost ends in silence."""
        if self._line_open and between_frames and not mid_frame:
            self._carrier_until = now + self._turnaround
        else:
            self._carrier_until = now + self._silence(rtt) * (
                _MID_FRAME_PATIENCE if mid_frame else 1
            )

    def on_spoken(
        self, ends_turn: bool, answer_delay: float | None, rtt: float, now: float
    ) -> None:
        """`answer_delay` is None if nothing that we sent calls for an answer."""
        self._speaking = not ends_turn
        if ends_turn:
            self.turn_bytes = 0
        if ends_turn and (answer_delay is not None or self._peer_wants_more):
            wait = (answer_delay or rtt) + self._silence(rtt) * self._rng.uniform(1, 3)
            self._awaiting_until = now + wait
            self._peer_wants_more = False

    def on_hello_sent(self, established: bool, rtt: float, now: float) -> None:
        """A hello is a turn of its own. The handshake spaces all but the last."""
        self.on_spoken(True, rtt if established else None, rtt, now)

    def _silence(self, rtt: float) -> float:
        return rtt + self._turnaround + _SLACK_SECONDS
