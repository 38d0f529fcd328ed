"""What serial ports and ptys share. A port stays open, and serves one connection at a time.

Opening it afresh for each would toggle DTR, which resets many boards, and lose what came between.
"""

import asyncio
import logging
from abc import abstractmethod
from contextlib import suppress
from math import inf
from typing import Self, cast

from ..aio.queues import CHECK_SECONDS, StallWatch, discard_unsent, unsent_bytes
from ..aio.sockets import Streams
from ..aio.sources import limit_reads, take_unread
from ..aio.stalls import CATCH_UP_SECONDS
from ..wording import count_of
from .backlog import Backlog
from .base import Endpoint

logger = logging.getLogger(__name__)

_WAITING_BYTES = 1 << 16  # kept while nobody has the port; then we stop reading from it
_HINT_SECONDS = 3.0
_LAST_WORD_BYTES = 256
_LAST_WORD_SECONDS = 1.0
_REOPEN_SECONDS = 0.5
_ANSWER_LINGERS = 10  # the longest that an abandoned answer keeps the next connection waiting


class Port(Endpoint, asyncio.Protocol):
    is_lasting = never_ends = True
    _why_held: str
    _waiting: Backlog
    _hinting: asyncio.Task[None]

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.line: asyncio.Transport | None = None
        self._turn = asyncio.Lock()
        self._attached: asyncio.Protocol | None = None
        self._dropped: int | None = None  # None while bytes are kept
        self._full = False
        self._heard_at = -inf
        self._quiet_before_request: float | None = None  # None until that connection has written
        self._settling: asyncio.Task[None] | None = None

    @property
    def unsent_bytes(self) -> int:
        return unsent_bytes(self.line) if self.line else 0

    async def plain_streams(self) -> Streams:
        streams = await super().plain_streams()
        if self.line:  # what waits stays with its connection, and ends with it
            self.line.set_write_buffer_limits(0)
        return streams

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self._quiet_before_request is None:
            self._quiet_before_request = _now() - self._heard_at
        if self.line:
            self.line.write(data)

    def drop_input(self) -> None:
        self._dropped = 0

    def drop_unread(self, read_so_far: int) -> int:
        return len(self._waiting.take_all()) + len(take_unread(self.line) if self.line else b"")

    def abandon(self, linger: float, was_client: bool) -> None:
        # A device that was talking before it was asked will not stop when it has answered.
        answers = (self._quiet_before_request or 0) >= linger
        if was_client or answers:
            self.drop_input()
            self._settling = asyncio.create_task(self._settle(linger, was_client, answers))

    async def _settle(self, linger: float, was_client: bool, answers: bool) -> None:
        """See the last connection's request off, and then the answer to it."""
        began = _now()
        while self.unsent_bytes and _now() < began + _ANSWER_LINGERS * linger:
            await asyncio.sleep(CHECK_SECONDS)  # first, since it may overrun both limits
            if was_client and _now() >= began + linger and (count := self._discard_output()):
                logger.warning(
                    f"dropped {count_of(count, 'byte')} for {self.name} of a client that has gone"
                )
        asked_at = _now()
        limit = asked_at + _ANSWER_LINGERS * linger
        while answers and (wait := min(max(self._heard_at, asked_at) + linger, limit) - _now()) > 0:
            await asyncio.sleep(wait)
            await asyncio.sleep(CATCH_UP_SECONDS)  # apart, or a stall would swallow it too
        if not was_client:  # the same far device may be back, and want what is said from now on
            self._report_dropped()
            self._dropped = None

    async def wait_until_present(self) -> None:
        while not self.line:
            with suppress(OSError):
                async with self._turn:
                    await self._reopen()
                return
            await asyncio.sleep(_REOPEN_SECONDS)

    async def _reopen(self) -> None:
        if not self.line:  # it was unplugged, and may be back
            await self._open()

    @abstractmethod
    def _discard_output(self) -> int:
        """Take back what the port has not yet sent, if that leaves no gap, and count it."""

    @abstractmethod
    async def _open(self) -> None: ...

    async def __aenter__(self) -> Self:
        self._waiting = Backlog(self.read_bytes or _WAITING_BYTES, self.max_lag)
        await super().__aenter__()
        self._hinting = asyncio.create_task(self._hint_if_held())
        return self

    async def _hint_if_held(self) -> None:
        """A port is waited for without limit, so say what the wait is for."""
        before, said = 0, False
        while True:
            await asyncio.sleep(_HINT_SECONDS)
            count = self.unsent_bytes if self._turn.locked() else 0
            if count and count == before and not said:
                logger.warning(f"waiting for {self.name}, which is slow or {self._why_held}")
            before, said = count, bool(count) and (said or count == before)

    async def _close(self, failed: bool) -> None:
        """Whoever promised delivery has waited for it. What is left is a link's last word."""
        self._hinting.cancel()
        if self._settling:
            self._settling.cancel()
        self._report_dropped()
        watch, loop = StallWatch(), asyncio.get_running_loop()
        while (count := self._last_word_bytes()) and (
            watch.still_for(count, loop.time()) < _LAST_WORD_SECONDS
        ):
            await asyncio.sleep(CHECK_SECONDS)
        if self.line:
            discard_unsent(self.line)
        while self.line:
            await asyncio.sleep(0.01)

    def _last_word_bytes(self) -> int:
        count = self.unsent_bytes
        return count if count <= _LAST_WORD_BYTES else 0

    async def _attach(self, protocol: asyncio.Protocol) -> None:
        if self._attached:
            logger.info(f"a connection waits for its turn on {self.name}")
        await self._turn.acquire()
        try:
            if self._settling:
                await asyncio.shield(self._settling)
            await self._reopen()
        except BaseException:
            self._turn.release()
            raise
        assert self.line is not None
        self._report_dropped()
        self._attached, self._dropped, self._quiet_before_request = protocol, None, None
        self.line.resume_reading()
        protocol.connection_made(_Attachment(self, self.line, protocol))
        if self._full:
            protocol.pause_writing()
        if waiting := self._waiting.take_all():
            protocol.data_received(waiting)

    def _report_dropped(self) -> None:
        count, self._waiting.dropped_bytes = (self._dropped or 0) + self._waiting.dropped_bytes, 0
        if count:
            logger.warning(
                f"dropped {count_of(count, 'byte')} from {self.name} between connections"
            )

    def is_attached_to(self, protocol: asyncio.Protocol) -> bool:
        return self._attached is protocol

    def detach(self, error: Exception | None = None) -> None:
        if self._attached:
            asyncio.get_running_loop().call_soon(self._attached.connection_lost, error)
            self._attached = None
            self._turn.release()
            if self.line:
                self.line.resume_reading()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.line, self._full = cast(asyncio.Transport, transport), False
        if self.read_bytes:
            limit_reads(transport, self.read_bytes)

    def data_received(self, data: bytes) -> None:
        self._heard_at = _now()
        if self._dropped is not None:
            self._dropped += len(data)
        elif self._attached:
            self._attached.data_received(data)
        else:
            self._waiting.put(data)
            if self.line and self._waiting.is_full:
                self.line.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.line = None
        self.detach(OSError(f"{self.name} has gone away; was it unplugged?"))

    def pause_writing(self) -> None:
        self._full = True
        if self._attached:
            self._attached.pause_writing()

    def resume_writing(self) -> None:
        self._full = False
        if self._attached:
            self._attached.resume_writing()


class _Attachment(asyncio.Transport):
    """The port as one connection sees it. Closing this leaves the port open."""

    def __init__(self, port: Port, line: asyncio.Transport, protocol: asyncio.Protocol) -> None:
        super().__init__({"hamlink_port": line})
        self._port = port
        self._line = line
        self._protocol = protocol

    def is_closing(self) -> bool:
        return not self._port.is_attached_to(self._protocol)

    def close(self) -> None:
        if not self.is_closing():
            self._port.detach()

    abort = close

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if not self.is_closing():
            self._port.write(data)

    def can_write_eof(self) -> bool:
        return False

    def get_write_buffer_size(self) -> int:
        return self._port.unsent_bytes

    def pause_reading(self) -> None:
        if not self.is_closing():
            self._line.pause_reading()

    def resume_reading(self) -> None:
        if not self.is_closing():
            self._line.resume_reading()


def _now() -> float:
    return asyncio.get_running_loop().time()
