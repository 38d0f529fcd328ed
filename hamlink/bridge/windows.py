"""Receive-window auto-tuning for the channels of one link. This module does no I/O.

A channel's window is the credit that its peer holds, plus the bytes that have used credit and have
not been credited again. It is therefore the most that a stalled channel can make this end hold,
and also the most that the channel can carry in one round trip.

Every channel has a base window. A channel that needs more borrows from a budget that all channels
share. Credit cannot be taken back, so a window changes only as its reader frees bytes: it grows
when more is credited than was freed, and shrinks when less is.

A larger window must not delay the keystrokes of another channel. So the windows of the busy
channels stay within the link's own receive window, and they shrink when the RTT shows that their
bytes are waiting in a queue on the line, where nothing can overtake them.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

BASE_WINDOW_BYTES = 1 << 16
CREDIT_STEP_BYTES = BASE_WINDOW_BYTES // 8

# These four are tuned on the lines of tests/test_long_delay.py.
_HISTORY_RTTS = 4
"""A window may be as large as what was read in this many RTTs, which leaves time for resends."""
_RESIZE_SHARE = 1 / 2
"""A window changes by at most this share of the freed bytes. It is below 1, since a CREDIT of 0
has another meaning."""
_QUEUE_SHARE = 1 / 32
"""The line has a queue if the RTT exceeds the minimum RTT by this share."""
_RESERVED_SHARE = 1 / 32
"""This share of the link's receive window is left for message headers and short messages."""

_QUIET_SECONDS = 30.0
"""After this long without bulk data, the minimum RTT is taken afresh, since the line's delay may
have changed. It is chosen to outlast any queue that a window can have caused."""


@dataclass(eq=False, slots=True)
class Window:
    """The receive window of one channel."""

    size_bytes: int = BASE_WINDOW_BYTES
    unread_bytes: int = 0
    recent_bytes: int = 0
    """How much the reader has freed in the last `_HISTORY_RTTS` round trips."""
    read_since_empty_bytes: int = 0

    @property
    def reader_keeps_up(self) -> bool:
        """Whether the reader has emptied the buffer within the last window of bytes."""
        return self.read_since_empty_bytes < self.size_bytes

    def on_read(self, count: int) -> None:
        self.unread_bytes -= count
        self.read_since_empty_bytes += count
        if not self.unread_bytes:
            self.read_since_empty_bytes = 0


class WindowTuner:
    """Sizes the windows of one link's channels, and keeps the budget from which they borrow."""

    def __init__(
        self,
        link_window_bytes: int,
        time: Callable[[], float],
        rtt_seconds: Callable[[], float | None],
    ) -> None:
        """The budget equals `link_window_bytes`. `rtt_seconds` gives the link's smoothed RTT."""
        self._budget_left_bytes = link_window_bytes
        self._usable_link_bytes = link_window_bytes * (1 - _RESERVED_SHARE)
        self._time, self._rtt_seconds = time, rtt_seconds
        self._min_rtt_seconds = inf
        self._no_queue_at = -inf
        self._line_full_until = -inf
        self._history: deque[tuple[float, Window, int]] = deque()  # when, whose, bytes freed
        self._recent_bytes = 0  # the sum over all windows

    def resize(self, window: Window, freed_bytes: int) -> int:
        """Move a window towards its best size, and return the change in bytes.

        The caller must credit the peer with `freed_bytes` plus that change. The sum is never 0.
        """
        if (rtt_seconds := self._rtt_seconds()) is None:
            return 0
        now = self._time()
        self._note_rtt(rtt_seconds, now)
        self._note_freed(window, freed_bytes, now)
        target_bytes = max(BASE_WINDOW_BYTES, int(self._target_bytes(window, now)))
        most_bytes = int(_RESIZE_SHARE * freed_bytes)
        change_bytes = max(-most_bytes, target_bytes - window.size_bytes)
        change_bytes = min(change_bytes, most_bytes, self._budget_left_bytes)
        window.size_bytes += change_bytes
        self._budget_left_bytes -= change_bytes
        return change_bytes

    def release(self, window: Window) -> None:
        """Take back what a window has borrowed, once its channel will hold no more bytes."""
        self._budget_left_bytes += window.size_bytes - BASE_WINDOW_BYTES
        window.size_bytes = BASE_WINDOW_BYTES

    def _note_rtt(self, rtt_seconds: float, now: float) -> None:
        if self._history and now - self._history[-1][0] > _QUIET_SECONDS:
            self._min_rtt_seconds = inf
        self._min_rtt_seconds = min(self._min_rtt_seconds, rtt_seconds)
        if rtt_seconds <= (1 + _QUEUE_SHARE) * self._min_rtt_seconds:
            self._no_queue_at = now
        elif now - self._no_queue_at > self._min_rtt_seconds or now < self._line_full_until:
            # A burst makes a queue too, but only a full line keeps one for a whole round trip.
            # After that, any sign of a queue confirms that the line is still full.
            self._line_full_until = now + _HISTORY_RTTS * self._min_rtt_seconds

    def _note_freed(self, window: Window, freed_bytes: int, now: float) -> None:
        history = self._history
        while history and now - history[0][0] >= _HISTORY_RTTS * self._min_rtt_seconds:
            _, owner, count = history.popleft()
            owner.recent_bytes -= count
            self._recent_bytes -= count
        history.append((now, window, freed_bytes))
        window.recent_bytes += freed_bytes
        self._recent_bytes += freed_bytes

    def _target_bytes(self, window: Window, now: float) -> float:
        """Return the size that the channel can use, up to its share of the link's window."""
        useful_bytes: float = window.recent_bytes
        if now < self._line_full_until or not window.reader_keeps_up:
            # The line or the reader is the bottleneck, so the bandwidth-delay product is enough.
            # A small excess keeps the queue just visible, or the window would grow again.
            product_bytes = window.recent_bytes / _HISTORY_RTTS
            useful_bytes = (1 + 2 * _QUEUE_SHARE) * product_bytes + CREDIT_STEP_BYTES
        return min(useful_bytes, self._usable_link_bytes * window.recent_bytes / self._recent_bytes)
