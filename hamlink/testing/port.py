"""One end of a simulated line, as a transport."""

import asyncio
from typing import cast

from .path import Path


class Port(asyncio.Transport):
    """Sends on one path and listens on another. `passes_eof` makes it a socket, not a wire."""

    def __init__(self, out: Path, into: Path, protocol: asyncio.Protocol, passes_eof: bool) -> None:
        super().__init__()
        self._out = out
        self._into = into
        self._protocol = protocol
        self._passes_eof = passes_eof
        self._closing = self._eof_sent = self._held = False
        into.on_data, into.on_end, out.on_room = self.hear, self._on_end, self._on_room
        protocol.connection_made(self)
        into.resume()

    def hear(self, data: bytes) -> None:
        if not self._closing:
            self._protocol.data_received(data)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if data and not self._closing:
            self._out.send(bytes(data))
            if self._out.full and not self._held:
                self._held = True
                self._protocol.pause_writing()

    def get_write_buffer_size(self) -> int:
        return 0  # what was written is the line's, like bytes in a kernel's buffer

    def can_write_eof(self) -> bool:
        return self._passes_eof

    def write_eof(self) -> None:
        if self._passes_eof and not (self._eof_sent or self._closing):
            self._eof_sent = True
            self._out.send_end()

    def pause_reading(self) -> None:
        self._into.pause()

    def resume_reading(self) -> None:
        self._into.resume()

    def is_reading(self) -> bool:
        return not (self._closing or self._into.paused)

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._protocol

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self._protocol = cast(asyncio.Protocol, protocol)

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        """There is no buffer of our own to limit."""

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        self.write_eof()
        self.unplug(None)

    abort = close

    def unplug(self, error: Exception | None) -> None:
        """Leave the line without a word."""
        if not self._closing:
            self._closing = True
            self._into.resume()
            asyncio.get_running_loop().call_soon(self._protocol.connection_lost, error)

    def _on_end(self) -> None:
        if not self._closing and not self._protocol.eof_received():
            self.close()

    def _on_room(self) -> None:
        if self._held and not self._closing:
            self._held = False
            self._protocol.resume_writing()
