"""The queues beneath a transport. Bytes in them have been written, but have not left.

Closing a socket, a port or a pty can destroy them without a word, so whoever promises delivery
waits for `unsent_bytes` to reach 0 first.
"""

import asyncio
import os
import socket
import sys
from contextlib import suppress
from math import inf
from typing import Any

CHECK_SECONDS = 0.02  # no system says when such a queue has emptied, so it is polled
PTY_COUNT_LIMIT = 4000  # a pty hides what it holds beyond about this, so its count seems to stall


def unsent_bytes(transport: asyncio.WriteTransport) -> int:
    """In the transport's own buffer and, where we can tell, in the kernel's."""
    count = transport.get_write_buffer_size()
    with suppress(OSError):  # it has gone, and `connection_lost` says so
        if sock := socket_of(transport):
            if sock.family in (socket.AF_INET, socket.AF_INET6):
                count += kernel_queue(sock.fileno())
        elif port := transport.get_extra_info("serial"):
            count += port.num_unwritten_bytes()
    return count


def kernel_queue(descriptor: int) -> int:
    """What a terminal has not yet sent, or a TCP peer has not acknowledged. 0 off Linux."""
    if sys.platform != "linux" or descriptor < 0:
        return 0
    import fcntl
    import termios

    return int.from_bytes(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)), sys.byteorder)


def socket_of(transport: asyncio.BaseTransport) -> Any:
    """Also the one that serialx keeps to itself, for a `socket://` or `rfc2217://` port."""
    return (getattr(transport, "_tcp_transport", None) or transport).get_extra_info("socket")


def raise_if_reset(transport: asyncio.BaseTransport) -> None:
    """After the peer's EOF nothing reads a socket, so its reset would go unseen."""
    sock = socket_of(transport)
    if sock and (number := sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)):
        raise OSError(number, os.strerror(number))


def discard_unsent(transport: asyncio.WriteTransport) -> None:
    """Abort. The kernel would hold up the close of a port that is held by RTS/CTS for 30 s."""
    if (port := transport.get_extra_info("serial")) and not socket_of(transport):
        with suppress(Exception):  # an unplugged port raises termios.error, which is no OSError
            if port.num_unwritten_bytes():
                port.reset_write_buffer()
    transport.abort()


class StallWatch:
    """Tells a queue that moves slowly from one that has stopped."""

    def __init__(self) -> None:
        self._count: int | None = None
        self._moved_at = inf

    def still_for(self, count: int, now: float) -> float:
        """For how many seconds the queue has had this length."""
        if count != self._count:
            self._count, self._moved_at = count, now
        return now - self._moved_at
