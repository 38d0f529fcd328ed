"""Opening and ending a link on behalf of a command."""

import asyncio
import socket
import struct
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import cast

from ..aio.sockets import Streams
from ..aio.transport import LinkTransport
from ..config import LinkConfig
from ..stats import Stats
from .endpoints import Endpoint
from .output import say

_HINT_SECONDS = 3.0


@asynccontextmanager
async def open_link(endpoint: Endpoint, config: LinkConfig) -> AsyncIterator[Streams]:
    """Streams whose handshake is done. Leaving closes the link, or on an error aborts it."""
    reader, writer = await endpoint.link_streams(config)
    async with held(writer):
        with hinting(endpoint, writer):
            await connected(writer)
            yield reader, writer


@asynccontextmanager
async def held(writer: asyncio.StreamWriter) -> AsyncIterator[None]:
    """Close the connection afterwards; or, on an error, make its peer see a failure too."""
    try:
        yield
        writer.close()
        await writer.wait_closed()
    except BaseException:
        sock = writer.get_extra_info("socket")
        if sock and not isinstance(writer.transport, LinkTransport):
            with suppress(OSError):  # with no time to linger, closing sends a reset
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        writer.transport.abort()
        raise


async def connected(writer: asyncio.StreamWriter) -> None:
    await cast(LinkTransport, writer.transport).wait_connected()


def stats_of(writer: asyncio.StreamWriter) -> Stats:
    return cast(Stats, writer.get_extra_info("hamlink_stats"))


@contextmanager
def hinting(endpoint: Endpoint, writer: asyncio.StreamWriter) -> Iterator[None]:
    """An end may wait for its peer for ever, so say once if what arrives looks wrong."""

    async def watch() -> None:
        suspicious = False
        while stats_of(writer).seconds_since_frame is None or suspicious:
            await asyncio.sleep(_HINT_SECONDS)
            cause = writer.get_extra_info("hamlink_diagnosis")
            if cause and suspicious:  # twice, since a slow frame may have been on its way
                say(f"{endpoint.name}: {cause}")
                return
            suspicious = bool(cause)

    task = asyncio.create_task(watch())
    try:
        yield
    finally:
        task.cancel()
