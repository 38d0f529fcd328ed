"""The sending modem: a UART fills its buffer, and packets empty it.

The buffer only fills between one packet and the next, so one timer for each packet is enough to
count every byte. Times are computed from the rates, so a late timer does not slow the line.
"""

import asyncio
from collections.abc import Callable
from math import ceil, inf

from ..config import BITS_PER_LINE_BYTE
from .channel import Injected
from .clock import is_virtual
from .equipment import Modem

# The input has paused when the port has been idle for one byte's time. A real event loop rounds
# its timers up to a millisecond, and a sender's writes pass through two loops, so in real time the
# port must be idle for this much longer.
_REAL_TIME_SLACK_SECONDS = 0.005
_ROUNDING_BYTES = 0.01  # A byte that has all but crossed the port has crossed it.


class Transmitter:
    """Turns writes into packets.

    It calls `on_packet(start, seconds, data)` when a packet goes on the air, and `on_end()` when
    the stream has ended and the last packet has gone. Overflow is counted in `injected`.
    """

    def __init__(
        self,
        modem: Modem,
        port_baud: float,
        busy_until: float,
        injected: Injected,
        on_packet: Callable[[float, float, bytes], None],
        on_end: Callable[[], None],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._slack_seconds = 0.0 if is_virtual(self._loop) else _REAL_TIME_SLACK_SECONDS
        self._modem = modem
        self._byte_seconds = BITS_PER_LINE_BYTE / port_baud
        self._injected, self._on_packet, self._on_end = injected, on_packet, on_end
        self._at_port = bytearray()  # These bytes cross back to back, until `_port_idle_at`.
        self._buffer = bytearray()
        self._port_idle_at = self._air_idle_at = busy_until
        self._filled_at = -inf  # The buffer is up to date as of this time.
        self._ends_waiting = 0
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf

    @property
    def queued_bytes(self) -> int:
        """The number of written bytes that have not yet crossed the port."""
        return round(max(0.0, self._port_idle_at - self._loop.time()) / self._byte_seconds)

    def write(self, data: bytes) -> None:
        now = self._loop.time()
        # If the timer for a pause is overdue, our own loop was late, and the sender may have been
        # on time. So only the timer can declare a pause.
        self._run_until(now, may_pause=False)
        self._at_port += data
        self._port_idle_at = max(now, self._port_idle_at) + len(data) * self._byte_seconds
        self._arm()

    def write_end(self) -> None:
        self._ends_waiting += 1
        self._pass_ends()

    def change(self, modem: Modem, port_baud: float) -> None:
        """Go on with other settings. The packet on the air and the buffer are kept."""
        now, byte_seconds = self._loop.time(), BITS_PER_LINE_BYTE / port_baud
        self._run_until(now, may_pause=False)
        if self._at_port:
            left_bytes = (self._port_idle_at - now) / self._byte_seconds
            self._port_idle_at = now + left_bytes * byte_seconds
        self._modem, self._byte_seconds = modem, byte_seconds
        self._arm()

    def take_back(self) -> tuple[bytes, int]:
        """Stop, and return the bytes that have not gone on the air and the ends that wait."""
        self._fill_buffer(now := self._loop.time())
        unsent, ends = bytes(self._buffer + self._at_port), self._ends_waiting
        self._buffer.clear()
        self._at_port.clear()
        self._port_idle_at, self._ends_waiting = now, 0
        self._arm()
        return unsent, ends

    def _next_packet_at(self, may_pause: bool) -> float:
        missing_bytes = self._modem.packet_bytes - len(self._buffer)
        spare_bytes = len(self._at_port) - missing_bytes
        if missing_bytes <= 0:
            ready_at = self._filled_at
        elif spare_bytes >= 0:
            ready_at = self._port_idle_at - spare_bytes * self._byte_seconds
        elif may_pause and (self._buffer or self._at_port):
            ready_at = self._port_idle_at + self._byte_seconds + self._slack_seconds
        else:
            return inf
        return max(ready_at, self._air_idle_at)

    def _run_until(self, now: float, may_pause: bool) -> None:
        modem = self._modem
        while (start := self._next_packet_at(may_pause)) <= now:
            self._fill_buffer(start, least_bytes=modem.packet_bytes - len(self._buffer))
            packet = bytes(self._buffer[: modem.packet_bytes])
            del self._buffer[: modem.packet_bytes]
            seconds = modem.key_up_seconds + len(packet) * BITS_PER_LINE_BYTE / modem.air_baud
            self._air_idle_at = start + seconds
            self._on_packet(start, seconds, packet)
        self._fill_buffer(now)
        self._pass_ends()

    def _fill_buffer(self, now: float, least_bytes: int = 0) -> None:
        """Move the bytes that have crossed the port by `now`, and drop those that do not fit."""
        waiting_bytes = len(self._at_port)
        self._filled_at = max(self._filled_at, now)
        if not waiting_bytes:
            return
        left_bytes = ceil((self._port_idle_at - now) / self._byte_seconds - _ROUNDING_BYTES)
        crossed_bytes = min(waiting_bytes, max(0, least_bytes, waiting_bytes - left_bytes))
        kept_bytes = min(crossed_bytes, max(0, self._modem.buffer_bytes - len(self._buffer)))
        self._buffer += self._at_port[:kept_bytes]
        del self._at_port[:crossed_bytes]
        self._injected.count_dropped(crossed_bytes - kept_bytes)

    def _pass_ends(self) -> None:
        while self._ends_waiting and not (self._buffer or self._at_port):
            self._ends_waiting -= 1
            self._on_end()

    def _arm(self) -> None:
        when = self._next_packet_at(may_pause=True)
        if when != self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer = self._loop.call_at(when, self._on_timer) if when < inf else None
            self._timer_at = when

    def _on_timer(self) -> None:
        now = max(self._loop.time(), self._timer_at)  # A loop may run a timer a little early.
        self._timer, self._timer_at = None, inf
        self._run_until(now, may_pause=True)
        self._arm()
