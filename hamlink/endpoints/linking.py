"""Opening and ending a link on behalf of a command."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any, TypeVar, cast

from ..aio.sockets import Streams, reset
from ..aio.transport import LinkTransport
from ..config import LinkConfig
from ..stats import Stats
from .base import Endpoint

logger = logging.getLogger(__name__)

T = TypeVar("T")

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
        if isinstance(writer.transport, LinkTransport):
            writer.transport.abort()
        else:
            reset(writer.transport)
        raise


async def connected(writer: asyncio.StreamWriter) -> None:
    await cast(LinkTransport, writer.transport).wait_connected()


async def unless_lost(work: Awaitable[T], writer: asyncio.StreamWriter) -> T:
    """Wait for `work`, but raise the link's error if it fails first."""
    working, lost = asyncio.ensure_future(work), asyncio.ensure_future(_error_of(writer))
    either: list[asyncio.Future[Any]] = [working, lost]
    try:
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not working.done() and (error := lost.result()):
            raise error
        return await working
    finally:
        working.cancel()
        lost.cancel()


async def _error_of(writer: asyncio.StreamWriter) -> BaseException | None:
    try:
        await writer.wait_closed()
    except Exception as error:
        return error
    return None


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
                logger.warning(f"{endpoint.name}: {cause}")
                return
            suspicious = bool(cause)

    task = asyncio.create_task(watch())
    try:
        yield
    finally:
        task.cancel()
