"""Runs a server's callback. asyncio would close after a failure, which says "that was all"."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, cast

from .reader import LinkStreamProtocol, LinkStreamReader
from .transport import LinkTransport
from .writer import LinkStreamWriter

Callback = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None] | None]

_running: set[asyncio.Task[None]] = set()  # the event loop keeps only weak references


class ServerStreamProtocol(LinkStreamProtocol):
    """Calls a server's callback with the same kind of reader and writer that a client gets.

    The base class is not given the callback, because it would pass asyncio's own writer, whose
    `start_tls` loses the bytes that have already arrived.
    """

    def __init__(self, reader: LinkStreamReader, callback: Callback) -> None:
        super().__init__(reader)
        self._callback = callback
        # The base class refers to the reader weakly, so hold it until the callback has it.
        self._unclaimed_reader = reader

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.take_server_side()
        reader = self._unclaimed_reader
        del self._unclaimed_reader
        writer = LinkStreamWriter(cast(LinkTransport, transport), self, reader)
        # Where asyncio keeps a server's writer alive until the connection ends, do the same.
        if hasattr(self, "_stream_writer"):
            self._stream_writer = writer
        if asyncio.iscoroutine(work := self._callback(reader, writer)):
            _start(work, writer)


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
