"""When a packet is acknowledged.

An acknowledgement costs as much as a short message, so it should serve several, or ride on a
reply. Only the sender knows whether it can wait: whether more is coming, whether its window is
full, and how slow the way back is. So each data packet says how long, and the sender's timers
allow for that. Whatever it says, a receiver reports a loss at once.
"""

from collections import deque
from math import inf

from .packets import AckDelay
from .recovery import Recovery
from .timing import STREAM_SECONDS, Timing

_STREAM_PACKETS = 3  # fewer, in quick succession, may be one request that was written in parts


class AckTimer:
    """The receiver's part."""

    def __init__(self, timing: Timing) -> None:
        self.owed = False
        """There is news, which may ride on any packet."""
        self.due_at = inf
        """When it must go even alone."""
        self._timing = timing

    def on_packet(self, delay: AckDelay, has_hole: bool, now: float) -> None:
        self.owed = True
        if delay is AckDelay.NEXT:
            return
        if delay is AckDelay.NONE or has_hole:  # the report of the hole may have been lost
            self.hurry()
        else:
            seconds = STREAM_SECONDS if delay is AckDelay.STREAM else self._timing.reply_seconds
            self.due_at = min(self.due_at, now + seconds)

    def hurry(self) -> None:
        self.owed, self.due_at = True, -inf

    def on_sent(self) -> None:
        self.owed, self.due_at = False, inf


class AckRequests:
    """The sender's part."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._sent_at = deque([-inf] * _STREAM_PACKETS, maxlen=_STREAM_PACKETS)
        self._last_asking = 0  # a packet number
        self._asked_at = -inf
        self._unasked_bytes = 0

    def on_asking(self, number: int, now: float) -> None:
        self._last_asking, self._asked_at, self._unasked_bytes = number, now, 0

    def poll_time(self, recovery: Recovery) -> float:
        """When to ask after all, if the whole flight waits for a packet that has not come."""
        if self._unasked_bytes and recovery.flight and self._last_asking <= recovery.latest:
            return recovery.flight[-1].left_at + self._timing.ack_spacing
        return inf

    def choose(
        self, recovery: Recovery, window: float, backlog: bool, room: bool, now: float
    ) -> AckDelay:
        """For new data just sent. Is there a `backlog` behind it, and `room` to send more?"""
        timing = self._timing
        if not backlog:
            self._sent_at.append(now)
        self._unasked_bytes += recovery.flight[-1].wire_bytes
        streaming = now - self._sent_at[0] < (_STREAM_PACKETS - 1) * STREAM_SECONDS
        # Acknowledgements that the way back cannot carry would queue there, and set our pace.
        spacing = timing.ack_spacing
        if backlog:  # so the rate may be far more than we have measured, and is taken to be twice
            too_soon = self._unasked_bytes < 2 * timing.rate.best * spacing
        else:
            too_soon = spacing > STREAM_SECONDS and now - self._asked_at < spacing
        can_wait = self._unasked_bytes < window / 2 and (
            room or self._last_asking > recovery.latest
        )
        if too_soon and can_wait:
            return AckDelay.NEXT
        self.on_asking(recovery.number, now)
        if backlog or not room:
            return AckDelay.NONE
        return AckDelay.STREAM if streaming else AckDelay.REPLY
