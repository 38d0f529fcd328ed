"""The transport beneath a link. Transports differ most in how they end, which is handled here."""

import asyncio
from math import inf

from .queues import (
    CHECK_SECONDS,
    StallWatch,
    discard_unsent,
    raise_if_reset,
    socket_of,
    unsent_bytes,
)

_READ_BYTES = 1 << 16  # decoded in one turn of the loop, which bounds how long a flood can hold it
_LINGER_SECONDS = 1.0


class Line:
    def __init__(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        self.writable = hasattr(transport, "write")  # a one-way link may be on a read pipe
        if hasattr(transport, "max_size"):  # asyncio's and serialx's transports have it
            transport.max_size = _READ_BYTES
        self.at_eof = False
        self.lost = False
        self.closed = False
        """We have closed it; `lost` follows."""
        self._paused = False
        self._half_closed = False
        self._watch = StallWatch()

    def pause_reading(self, pause: bool) -> None:
        if pause != self._paused and not self.transport.is_closing():
            self._paused = pause
            if pause:
                self.transport.pause_reading()
            else:
                self.transport.resume_reading()

    # Each way of closing takes one step, and says when to call it again.

    def close_soon(self, now: float) -> float:
        """Nothing of value is left. Let the last word out for as long as the line takes it."""
        # A socket's kernel goes on sending after the close, and a port's may not.
        unsent = self._unsent(in_kernel=not socket_of(self.transport))
        if self._watch.still_for(unsent, now) >= _LINGER_SECONDS and self.writable:
            self.closed = True  # TLS, say, waits for a peer that is dead
            discard_unsent(self.transport)
            return inf
        if not unsent:
            self._close()
        return now + CHECK_SECONDS if self.writable else inf

    def close_when_delivered(self, peer_ended: bool, now: float) -> float:
        """Nobody will acknowledge these bytes, so see them off as far as we can. May raise."""
        if self.closed or self.transport.is_closing():
            return inf
        # A socket that is closed while the peer may still speak answers with a reset, and drops
        # what the kernel has not yet sent. So half-close it, and wait until that has arrived.
        own_socket = self.transport.get_extra_info("socket") is not None
        if own_socket and self.transport.can_write_eof() and not self._half_closed:
            self._half_closed = True
            self.transport.write_eof()
        raise_if_reset(self.transport)
        unsent = self._unsent(in_kernel=True)
        lingered = self._watch.still_for(unsent, now) >= _LINGER_SECONDS
        peer_silent = self.at_eof or (peer_ended and not self._half_closed)
        if unsent or (socket_of(self.transport) and not (peer_silent or lingered)):
            return now + CHECK_SECONDS
        self._close()
        return inf

    def _unsent(self, in_kernel: bool) -> int:
        if not self.writable or self.transport.is_closing():
            return 0
        return unsent_bytes(self.transport) if in_kernel else self.transport.get_write_buffer_size()

    def _close(self) -> None:
        if not self.transport.is_closing():
            self.closed = True
            self.transport.close()
