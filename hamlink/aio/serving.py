"""Runs a server's callback. asyncio would close after a failure, which says "that was all"."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, cast

from .reader import LinkStreamProtocol, LinkStreamReader
from .transport import LinkTransport

Callback = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None] | None]

_running: set[asyncio.Task[None]] = set()  # the event loop keeps only weak references


class ServerStreamProtocol(LinkStreamProtocol):
    def __init__(self, reader: LinkStreamReader, callback: Callback) -> None:
        def start(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            if asyncio.iscoroutine(work := callback(reader, writer)):
                _start(work, writer)

        super().__init__(reader, start)


def _start(work: Any, writer: asyncio.StreamWriter) -> None:
    link = cast(LinkTransport, writer.transport)  # the writer's own may become that of TLS

    async def serve() -> None:
        try:
            await work
        except BaseException:
            link.reject()  # at once, or a `close` in the callback's `finally` would come first
            raise

    def done(task: asyncio.Task[None]) -> None:
        _running.discard(task)
        if task.cancelled():  # perhaps before it began
            link.reject()
            work.close()
        elif error := task.exception():
            message = "Unhandled exception in client_connected_cb"
            context = {"message": message, "exception": error, "transport": writer.transport}
            task.get_loop().call_exception_handler(context)

    task = asyncio.create_task(serve())
    _running.add(task)
    task.add_done_callback(done)
