"""When a packet is acknowledged. Compare RFC 9000, section 13.2, and QUIC's ACK frequency draft.

An acknowledgement costs as much as a short message, so it should serve several, or ride on a
reply. Only the sender knows whether it can wait: whether more is coming, whether its window is
full, and how slow the way back is. So each data packet says how long, and the sender's timers
allow for that. Whatever it says, a receiver reports a loss at once.
"""

from collections import deque
from math import inf

from .packets import AckDelay

_STREAM_SECONDS = 0.05  # fixed by the protocol, like the next two
_REPLY_RTTS, _LONGEST_REPLY_SECONDS = 1 / 8, 0.2
_STREAM_PACKETS = 3  # fewer, in quick succession, may be one request that was written in parts
# Tuned by tools/equipment.py:
_SPACING_MARGIN = 1.25  # acknowledgements leave the way back this much room
_FIRST_DECAY, _SPACING_DECAY = 0.6, 0.98  # for each that did not queue, until and since one has


def held_seconds(delay: AckDelay, control_rtt: float) -> float:
    """Return for how long a receiver may hold back the acknowledgement of such a packet."""
    if delay is AckDelay.NONE:
        return 0.0
    if delay is AckDelay.REPLY:
        return min(_REPLY_RTTS * control_rtt, _LONGEST_REPLY_SECONDS)
    return _STREAM_SECONDS


class AckTimer:
    """The receiver's part."""

    def __init__(self) -> None:
        self.owed = False
        """There is news, which may ride on any packet."""
        self.due_at = inf
        """When it must go even alone."""

    def on_packet(self, delay: AckDelay, has_hole: bool, control_rtt: float, now: float) -> None:
        self.owed = True
        if delay is AckDelay.NEXT:
            return
        if delay is AckDelay.NONE or has_hole:  # the report of the hole may have been lost
            self.hurry()
        else:
            self.due_at = min(self.due_at, now + held_seconds(delay, control_rtt))

    def hurry(self) -> None:
        self.owed, self.due_at = True, -inf

    def on_sent(self) -> None:
        self.owed, self.due_at = False, inf


class AckSpacing:
    """Estimates how far apart acknowledgements must be for the way back to carry them."""

    def __init__(self, hello_seconds: float, handshake_rtt: float) -> None:
        self.seconds = self._last_airtime = hello_seconds
        """By the time that they take to arrive."""
        self._for_queue = handshake_rtt / 2 if handshake_rtt < inf else 0.0
        self._has_queued = False

    @property
    def bulk_seconds(self) -> float:
        """By that time, and by their queue, which only the reports on bulk data can show."""
        return max(self.seconds, self._for_queue)

    def on_lone_ack(self, airtime: float, min_rtt: float) -> None:
        """Its frame took this long to arrive. It takes two to tell that from a stall of ours."""
        self.seconds = _SPACING_MARGIN * min(airtime, self._last_airtime, min_rtt)
        self._last_airtime = airtime

    def on_return_queue(self, queue_seconds: float, min_rtt: float) -> None:
        """A radio hands over a frame in one lump, so only their queue shows what they cost."""
        if queue_seconds > min_rtt / 2:
            self._for_queue = min(max(2 * self._for_queue, min_rtt / 4), _SPACING_MARGIN * min_rtt)
            self._has_queued = True
        else:
            self._for_queue *= _SPACING_DECAY if self._has_queued else _FIRST_DECAY


class AckRequests:
    """The sender's part."""

    def __init__(self) -> None:
        self.last_asking = 0
        """The number of the last packet that asked for an acknowledgement."""
        self.unasked_bytes = 0
        """The wire bytes sent since."""
        self._sent_at = deque([-inf] * _STREAM_PACKETS, maxlen=_STREAM_PACKETS)
        self._asked_at = -inf

    def on_asking(self, number: int, now: float) -> None:
        self.last_asking, self._asked_at, self.unasked_bytes = number, now, 0

    def on_bulk(self, wire_bytes: int, spacing_bytes: float) -> bool:
        """Count a packet with a backlog behind it. Return whether it is too soon to ask again."""
        self.unasked_bytes += wire_bytes
        return self.unasked_bytes < spacing_bytes

    def on_message(self, wire_bytes: int, spacing_seconds: float, now: float) -> bool:
        """Count a packet with none. Return whether it is too soon to ask again."""
        self.unasked_bytes += wire_bytes
        self._sent_at.append(now)
        return spacing_seconds > _STREAM_SECONDS and now - self._asked_at < spacing_seconds

    def message_delay(self, now: float) -> AckDelay:
        """Return the delay for a packet with no backlog behind it, which has just been counted."""
        streaming = now - self._sent_at[0] < (_STREAM_PACKETS - 1) * _STREAM_SECONDS
        return AckDelay.STREAM if streaming else AckDelay.REPLY
