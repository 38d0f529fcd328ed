"""The reading side of a real socket, pty or port: the size of its reads, and its kernel buffer."""

import asyncio
import os
import selectors
import socket
from contextlib import suppress
from typing import Any

_UNREAD_BYTES = 1 << 18  # over what a kernel holds for us, and an end to a sender that keeps up
_SEGMENT_BYTES = 536  # what every TCP must accept


def limit_reads(transport: asyncio.BaseTransport, read_bytes: int) -> None:
    """asyncio's and serialx's transports obey. uvloop's read all that the kernel holds."""
    reader = _reader_of(transport)
    reader = getattr(reader, "_tcp_transport", None) or reader  # serialx's, for a URL
    if hasattr(reader, "max_size"):
        reader.max_size = read_bytes


def shrink_window(sock: socket.socket, read_bytes: int) -> None:
    """Let a TCP socket hold about one read, or the system's least. Call it before any handshake.

    Linux sizes the peer's send buffer by the segment, so a small segment shrinks that too.
    """
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, read_bytes)
    with suppress(AttributeError, OSError):  # not every system lets it be set
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, _SEGMENT_BYTES)


async def dial(protocol: asyncio.Protocol, host: str, port: int, read_bytes: int | None) -> None:
    """Connect `protocol`, with a window that is shrunk to `read_bytes` if that is given."""
    loop = asyncio.get_running_loop()
    if read_bytes is None:
        await loop.create_connection(lambda: protocol, host, port)
        return
    errors = []
    found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    for family, kind, number, _, address in found:
        try:
            sock = await _connect(socket.socket(family, kind, number), address, read_bytes)
        except OSError as error:
            errors.append(error)
        else:
            await loop.create_connection(lambda: protocol, sock=sock)
            return
    raise errors[-1]


async def _connect(sock: socket.socket, address: Any, read_bytes: int) -> socket.socket:
    try:
        sock.setblocking(False)
        shrink_window(sock, read_bytes)
        await asyncio.get_running_loop().sock_connect(sock, address)
    except BaseException:
        sock.close()
        raise
    return sock


def has_unread(transport: asyncio.BaseTransport) -> bool:
    """Whether a read would not have to wait. False where we cannot tell."""
    if (descriptor := _descriptor_of(transport)) is None:
        return False
    with selectors.DefaultSelector() as selector:
        selector.register(descriptor, selectors.EVENT_READ)
        return bool(selector.select(0))


def take_unread(transport: asyncio.BaseTransport) -> bytes:
    """Read what the kernel holds, behind the transport's back and without waiting."""
    data = b""
    if (descriptor := _descriptor_of(transport)) is not None:
        with suppress(OSError):  # there is no more, or the far end has gone
            while block := os.read(descriptor, _UNREAD_BYTES - len(data)):
                data += block
    return data


def _reader_of(transport: asyncio.BaseTransport) -> Any:
    """Beneath a port that a connection is attached to, and beneath a `Pty`."""
    transport = transport.get_extra_info("hamlink_port", transport)
    return getattr(transport, "_reader", transport)


def _descriptor_of(transport: asyncio.BaseTransport) -> int | None:
    """None if it is closed, or if its bytes are not the stream's own, as with `rfc2217://`."""
    reader = _reader_of(transport)
    if os.name != "posix" or hasattr(reader, "_tcp_transport"):
        return None
    for name in "socket", "pipe", "serial":
        with suppress(AttributeError, OSError, ValueError):
            if (descriptor := reader.get_extra_info(name).fileno()) not in (None, -1):
                return int(descriptor)
    return None
