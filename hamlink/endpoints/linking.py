"""Opening and ending a link on behalf of a command."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any, TypeVar, cast

from ..aio.sockets import Streams, reset, reset_on_close
from ..aio.transport import LinkTransport
from ..config import LinkConfig
from ..link.packets import Service
from ..stats import Stats
from .base import Endpoint

logger = logging.getLogger(__name__)

T = TypeVar("T")

_HINT_SECONDS = 3.0


@asynccontextmanager
async def open_link(
    endpoint: Endpoint, config: LinkConfig, services: Service
) -> AsyncIterator[Streams]:
    """Streams whose handshake is done. Leaving closes the link, or on an error aborts it."""
    reader, writer = await endpoint.link_streams(config, services)
    async with closing_or_resetting(writer):
        with hinting(endpoint, writer):
            await cast(LinkTransport, writer.transport).wait_connected()
            yield reader, writer


@asynccontextmanager
async def closing_or_resetting(writer: asyncio.StreamWriter) -> AsyncIterator[None]:
    """Close the connection afterwards; or, on an error, make its peer see a failure too."""
    try:
        yield
        if not isinstance(writer.transport, LinkTransport):
            reset_on_close(writer.transport, False)
        writer.close()
        await writer.wait_closed()
    except BaseException:
        if isinstance(writer.transport, LinkTransport):
            writer.transport.abort()
        else:
            reset(writer.transport)
        raise


def agreed_services(writer: asyncio.StreamWriter) -> Service:
    handshake = cast(LinkTransport, writer.transport).handshake
    return handshake.services if handshake else Service.NONE


async def unless(work: Awaitable[T], *failures: Awaitable[BaseException | None]) -> T:
    """Wait for `work`, but raise the first error that one of `failures` returns before that."""
    working = asyncio.ensure_future(work)
    watches = [asyncio.ensure_future(failure) for failure in failures]
    pending: set[asyncio.Future[Any]] = {working, *watches}
    try:
        while not working.done():
            for watch in watches:
                if watch.done() and (error := watch.result()):
                    raise error
            _, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
        return working.result()
    finally:
        for future in pending:
            future.cancel()


async def error_of(writer: asyncio.StreamWriter) -> BaseException | None:
    """Wait until a connection has ended, and return its error if it has one."""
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
