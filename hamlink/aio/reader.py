"""A stream reader that reports an error only after the good bytes before it.

asyncio's own raises as soon as the connection fails, and what it has buffered is never read.
"""

import asyncio
from typing import Any

from .transport import LinkTransport, TakesBacklog

DEFAULT_LIMIT = 1 << 16  # as in asyncio


class LinkStreamProtocol(asyncio.StreamReaderProtocol, TakesBacklog):
    _closed: asyncio.Future[None]
    _link: LinkTransport | None = None
    _error: Exception | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if isinstance(transport, LinkTransport):
            self._link = transport
        super().connection_made(transport)

    def eof_received(self) -> bool | None:
        """asyncio closes here if it sees TLS, but TLS beneath a link does not stop half-close."""
        keep_open = super().eof_received()
        return keep_open or (self._link is not None and self._link.get_protocol() is self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._error = exc
        super().connection_lost(exc)

    def take_server_side(self) -> None:
        """asyncio makes a stream the TLS server if, and only if, it has a server's callback."""
        self._client_connected_cb = lambda *_: None

    def _get_close_waiter(self, stream: asyncio.StreamWriter) -> asyncio.Future[None]:
        """asyncio shares one future, so a `wait_closed` that is cancelled would cancel them all."""
        return asyncio.shield(self._closed)

    async def _drain_helper(self) -> None:
        """Raise the real error, and at once; asyncio's comes later, as a bare "Connection lost"."""
        if error := self._error or (self._link and self._link.error):
            raise error
        await super()._drain_helper()  # type: ignore[misc]


class LinkStreamReader(asyncio.StreamReader):
    """A read that the remaining bytes cannot satisfy raises, and leaves them for `read(n)`."""

    _buffer: bytearray
    _eof: bool
    _error: Exception | None = None
    _cut_short = False

    def set_exception(self, exc: Exception) -> None:
        self._error = exc
        self._cut_short = not self._eof  # a stream that had ended whole still reads as whole
        self.feed_eof()

    def take_buffer(self) -> bytes:
        data = bytes(self._buffer)
        self._buffer.clear()
        self._maybe_resume_transport()  # type: ignore[attr-defined]
        return data

    def exception(self) -> Exception | None:
        return self._error

    def at_eof(self) -> bool:
        return not self._cut_short and super().at_eof()

    async def read(self, n: int = -1) -> bytes:
        if n >= 0:
            data = await super().read(n)
            if n and not data:
                self._raise_if_cut_short(b"")
            return data
        whole = bytearray()
        while block := await super().read(DEFAULT_LIMIT):
            whole += block
        self._raise_if_cut_short(whole)
        return bytes(whole)

    async def readexactly(self, n: int) -> bytes:
        try:
            return await super().readexactly(n)
        except asyncio.IncompleteReadError as short:
            self._raise_if_cut_short(short.partial)
            raise

    async def readuntil(self, separator: Any = b"\n") -> bytes:
        try:
            return await super().readuntil(separator)
        except asyncio.IncompleteReadError as short:
            self._raise_if_cut_short(short.partial)
            raise

    def _raise_if_cut_short(self, taken: bytes | bytearray) -> None:
        if self._cut_short and self._error:
            self._buffer[:0] = taken
            raise self._error.with_traceback(None) from self._error.__cause__


def new_stream(limit: int = DEFAULT_LIMIT) -> tuple[LinkStreamReader, LinkStreamProtocol]:
    reader = LinkStreamReader(limit)
    return reader, LinkStreamProtocol(reader)
