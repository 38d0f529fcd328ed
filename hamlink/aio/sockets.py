"""Links over TCP, shaped like asyncio's own functions. Further keywords go to the event loop."""

import asyncio
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from ..config import LinkConfig, config_or_default
from .protocol import LinkProtocol, wrap
from .reader import DEFAULT_LIMIT, LinkStreamReader, new_stream
from .serving import Callback, ServerStreamProtocol
from .transport import LinkTransport
from .writer import LinkStreamWriter

ProtocolT = TypeVar("ProtocolT", bound=asyncio.BaseProtocol)
Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def create_connection(
    protocol_factory: Callable[[], ProtocolT],
    host: str | None = None,
    port: int | None = None,
    *,
    config: LinkConfig | None = None,
    **kwargs: Any,
) -> tuple[LinkTransport, ProtocolT]:
    """Connect and shake hands. Only then is the protocol connected."""
    outer = LinkProtocol(None, config_or_default(config))
    loop: Any = asyncio.get_running_loop()  # its overloads cannot follow **kwargs
    await loop.create_connection(lambda: outer, host, port, **kwargs)
    transport = outer.transport
    try:
        await transport.wait_connected()
        protocol = protocol_factory()
    except BaseException:
        transport.abort()
        raise
    transport.start(protocol)
    return transport, protocol


async def create_server(
    protocol_factory: Callable[[], asyncio.BaseProtocol],
    host: Any = None,
    port: int | None = None,
    *,
    config: LinkConfig | None = None,
    **kwargs: Any,
) -> asyncio.Server:
    """Listen, and give each connection a link of its own."""
    loop: Any = asyncio.get_running_loop()
    server = await loop.create_server(wrap(protocol_factory, config), host, port, **kwargs)
    return cast(asyncio.Server, server)


async def open_connection(
    host: str | None = None,
    port: int | None = None,
    *,
    config: LinkConfig | None = None,
    limit: int = DEFAULT_LIMIT,
    **kwargs: Any,
) -> Streams:
    """Connect, wait for the handshake, and return a reader and a writer."""
    reader, protocol = new_stream(limit)
    transport, _ = await create_connection(lambda: protocol, host, port, config=config, **kwargs)
    return reader, LinkStreamWriter(transport, protocol, reader)


async def start_server(
    client_connected_cb: Callback,
    host: Any = None,
    port: int | None = None,
    *,
    config: LinkConfig | None = None,
    limit: int = DEFAULT_LIMIT,
    **kwargs: Any,
) -> asyncio.Server:
    """Listen, and call back with a reader and a writer for each connection.

    A callback that raises or is cancelled aborts its link, so the peer gets an error.
    """

    def factory() -> ServerStreamProtocol:
        return ServerStreamProtocol(LinkStreamReader(limit), client_connected_cb)

    return await create_server(factory, host, port, config=config, **kwargs)


def reset(transport: asyncio.WriteTransport) -> None:
    """Abort a plain transport so that its peer sees a failure, and no clean end."""
    reset_on_close(transport, True)
    transport.abort()


def reset_on_close(transport: asyncio.BaseTransport, on: bool) -> None:
    """This holds too when the kernel closes the socket of a process that was killed."""
    if sock := transport.get_extra_info("socket"):
        with suppress(OSError):  # with no time to linger, closing sends a reset
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", on, 0))
