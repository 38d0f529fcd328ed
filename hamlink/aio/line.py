"""The transport beneath a link. Transports differ most in how they end, which is handled here."""

import asyncio
import os
import socket
import sys
from contextlib import suppress
from math import inf

_READ_BYTES = 1 << 16  # decoded in one turn of the loop, which bounds how long a flood can hold it
_LINGER_SECONDS = 1.0
_CHECK_SECONDS = 0.02
_FIN_UNACKNOWLEDGED = {4, 9, 11}  # Linux's TCP states FIN_WAIT1, LAST_ACK and CLOSING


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
        self._linger_until = inf
        self._abort_at = inf

    def pause_reading(self, pause: bool) -> None:
        if pause != self._paused and not self.transport.is_closing():
            self._paused = pause
            if pause:
                self.transport.pause_reading()
            else:
                self.transport.resume_reading()

    # Each way of closing takes one step, and says when to call it again.

    def close_soon(self, now: float) -> float:
        """Nothing of value is left. Let the last word out if the line will take it."""
        self._abort_at = min(self._abort_at, now + _LINGER_SECONDS)
        if now >= self._abort_at and self.writable:  # TLS, say, waits for a peer that is dead
            self.closed = True
            self.transport.abort()
            return inf
        if self._buffered():
            return now + _CHECK_SECONDS
        self._close()
        return self._abort_at if self.writable else inf

    def close_when_delivered(self, peer_ended: bool, now: float) -> float:
        """Nobody will acknowledge these bytes, so see them off as far as we can. May raise."""
        if self.closed or self.transport.is_closing():
            return inf
        if self._buffered():  # some transports give up on their buffer without a word
            return now + _CHECK_SECONDS

        # A socket that is closed while the peer may still speak answers with a reset, and drops
        # what the kernel has not yet sent. So half-close it, and wait until that has arrived.
        sock = self.transport.get_extra_info("socket")
        if sock is not None:
            can_half_close = self.transport.can_write_eof()
            if self._linger_until == inf:
                self._linger_until = now + _LINGER_SECONDS
                if can_half_close:
                    self.transport.write_eof()
            peer_silent = self.at_eof or (peer_ended and not can_half_close)
            if _still_sending(sock) or (not peer_silent and now < self._linger_until):
                return now + _CHECK_SECONDS
            # After the peer's EOF nothing reads the socket, so a reset would go unseen.
            if number := sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(number, os.strerror(number))
        self._close()
        return inf

    def _buffered(self) -> bool:
        if not self.writable or self.transport.is_closing():
            return False
        return self.transport.get_write_buffer_size() > 0

    def _close(self) -> None:
        if not self.transport.is_closing():
            self.closed = True
            self.transport.close()


def _still_sending(sock: socket.socket) -> bool:
    """Whether a half-closed socket has bytes that the peer's kernel lacks, where we can tell."""
    if sys.platform == "linux":
        with suppress(OSError):  # not TCP, or gone
            state = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0]
            return state in _FIN_UNACKNOWLEDGED
    return False
