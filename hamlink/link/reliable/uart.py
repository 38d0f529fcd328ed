"""Keeps to what a device's UART holds, while the device says that it is slow to empty it.

It says so with a window of at most half that size. Then one frame is under way at a time, short
enough to fit, and numbered: only an acknowledgement shows that the UART is empty again.
"""

from ...config import MAX_DATA_BITS
from ...framing.shape import Shape
from ..packets import Hello
from .planner import Formats

_LEAST_BYTES = 8  # of data; with room for fewer, an acknowledgement is better sent alone


class UartLimit:
    def __init__(self, peer: Hello, formats: Formats) -> None:
        self._uart_bytes = peer.uart_bytes
        self._formats = formats
        self.on_window(peer.window)
        self.holds_hello = self.applies
        """Our last hello may be in the UART, until the device acknowledges anything."""

    def on_window(self, window: int) -> None:
        self.applies = 0 < self._uart_bytes >= 2 * window
        self.holds_hello = False

    def shape(self, packet_bytes: int) -> Shape:
        """Frames this small are strong enough with the narrowest rows."""
        return self._formats.rows(packet_bytes, MAX_DATA_BITS)

    def has_room_beside(self, header_bytes: int) -> bool:
        return self.shape(header_bytes + _LEAST_BYTES).wire_bytes <= self._uart_bytes

    def payload_bytes(self, header_bytes: int, most: int) -> int:
        """At least one, even where that does not fit."""
        size = min(most, self._uart_bytes)
        while size > 1 and self.shape(header_bytes + size).wire_bytes > self._uart_bytes:
            size -= 1
        return size
