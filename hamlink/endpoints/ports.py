"""Serial ports and ptys. A port stays open, and is lent to one connection at a time.

Opening it afresh for each would toggle DTR, which resets many boards, and lose what came between.
"""

import asyncio
import errno
import logging
from abc import abstractmethod
from math import inf
from pathlib import Path
from typing import Any, Self, cast

from ..aio.queues import CHECK_SECONDS, PTY_COUNT_LIMIT, StallWatch, discard_unsent, unsent_bytes
from ..aio.serial import open_port, paced, port_baud
from ..config import BITS_PER_LINE_BYTE, LinkConfig
from ..testing.sources import limit_reads, take_unread
from ..wording import count_of
from .base import Endpoint

logger = logging.getLogger(__name__)

_WAITING_BYTES = 1 << 16  # kept while nobody has the port; then we stop reading from it
_HINT_SECONDS = 3.0
_LAST_WORD_BYTES = 256
_LAST_WORD_SECONDS = 1.0
_HIDDEN_BYTES = 1 << 16  # an adapter or a virtual port may hold so many that count as sent


class Port(Endpoint, asyncio.Protocol):
    _why_held: str
    _hinting: asyncio.Task[None]

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.line: asyncio.Transport | None = None
        self._turn = asyncio.Lock()
        self._borrower: asyncio.Protocol | None = None
        self._waiting = bytearray()
        self._dropped: int | None = None  # None while bytes are kept
        self._full = False

    @property
    def in_use(self) -> bool:
        return self._turn.locked()

    @property
    def unsent_bytes(self) -> int:
        return unsent_bytes(self.line) if self.line else 0

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self.line:
            self.line.write(data)

    def drop_input(self) -> None:
        self._dropped = 0

    def drop_unread(self, read_so_far: int) -> int:
        count = len(self._waiting) + len(take_unread(self.line) if self.line else b"")
        self._waiting.clear()
        return count

    @abstractmethod
    async def _open(self) -> None: ...

    async def __aenter__(self) -> Self:
        await super().__aenter__()
        self._hinting = asyncio.create_task(self._hint_if_held())
        return self

    async def _hint_if_held(self) -> None:
        """A port is waited for without limit, so say what the wait is for."""
        before, said = 0, False
        while True:
            await asyncio.sleep(_HINT_SECONDS)
            count = self.unsent_bytes if self.in_use else 0
            if count and count == before and not said:
                logger.warning(f"waiting for {self.name}, which is slow or {self._why_held}")
            before, said = count, bool(count) and (said or count == before)

    async def _close(self, failed: bool) -> None:
        """Whoever promised delivery has waited for it. What is left is a link's last word."""
        self._hinting.cancel()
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
        await self._turn.acquire()
        try:
            if not self.line:  # it was unplugged, and may be back
                await self._open()
        except BaseException:
            self._turn.release()
            raise
        assert self.line is not None
        self._report_dropped()
        self._borrower, self._dropped = protocol, None
        self.line.resume_reading()
        protocol.connection_made(_Loan(self, self.line, protocol))
        if self._full:
            protocol.pause_writing()
        if waiting := bytes(self._waiting):
            self._waiting.clear()
            protocol.data_received(waiting)

    def _report_dropped(self) -> None:
        if self._dropped:
            logger.warning(
                f"dropped {count_of(self._dropped, 'byte')} from {self.name} between connections"
            )

    def is_lent_to(self, protocol: asyncio.Protocol) -> bool:
        return self._borrower is protocol

    def take_back(self, error: Exception | None = None) -> None:
        if self._borrower:
            asyncio.get_running_loop().call_soon(self._borrower.connection_lost, error)
            self._borrower = None
            self._turn.release()
            if self.line:
                self.line.resume_reading()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.line, self._full = cast(asyncio.Transport, transport), False
        if self.read_bytes:
            limit_reads(transport, self.read_bytes)

    def data_received(self, data: bytes) -> None:
        if self._dropped is not None:
            self._dropped += len(data)
        elif self._borrower:
            self._borrower.data_received(data)
        else:
            self._waiting += data
            if self.line and len(self._waiting) >= (self.read_bytes or _WAITING_BYTES):
                self.line.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.line = None
        self.take_back(OSError(f"{self.name} has gone away; was it unplugged?"))

    def pause_writing(self) -> None:
        self._full = True
        if self._borrower:
            self._borrower.pause_writing()

    def resume_writing(self) -> None:
        self._full = False
        if self._borrower:
            self._borrower.resume_writing()


class _Loan(asyncio.Transport):
    """The port as one connection sees it. Closing this leaves the port open."""

    def __init__(self, port: Port, line: asyncio.Transport, protocol: asyncio.Protocol) -> None:
        super().__init__({"hamlink_port": line})
        self._port = port
        self._line = line
        self._protocol = protocol

    def is_closing(self) -> bool:
        return not self._port.is_lent_to(self._protocol)

    def close(self) -> None:
        if not self.is_closing():
            self._port.take_back()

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


class SerialPort(Port):
    _why_held = "is held by RTS/CTS"

    def __init__(self, name: str, device: str, baud: int, options: dict[str, Any]) -> None:
        super().__init__(name)
        self._device = device
        self._baud = baud
        self._options = options
        self._rate = port_baud(baud, options) / BITS_PER_LINE_BYTE
        self._idle_at = -inf

    def write(self, data: bytes | bytearray | memoryview) -> None:
        now = asyncio.get_running_loop().time()
        self._idle_at = max(now, self._idle_at) + len(data) / self._rate
        super().write(data)

    def backlog(self, writer: asyncio.StreamWriter) -> int:
        """By the driver's count, or by the clock if that says more."""
        now = asyncio.get_running_loop().time()
        counted = super().backlog(writer)
        self._idle_at = min(self._idle_at, now + (counted + _HIDDEN_BYTES) / self._rate)
        return max(counted, int(max(0, self._idle_at - now) * self._rate))

    async def _open(self) -> None:
        from serialx import SerialException

        if Path(self._device).is_file() or Path(self._device).is_dir():
            raise OSError(errno.ENOTTY, "not a serial port")
        try:
            await open_port(lambda: self, self._device, self._baud, **self._options)
        except (SerialException, ValueError, OverflowError) as error:
            raise OSError(f"the port refuses these settings: {error}") from error

    def _paced(self, config: LinkConfig) -> LinkConfig:
        return paced(config, self._baud, self._options)

    def _causes(self) -> dict[int, str]:
        return {
            errno.ENOENT: "no such serial port; check the name, and that it is plugged in",
            errno.EACCES: "not permitted; join the group that owns the port (often dialout)",
            errno.EBUSY: "the port is busy; another program has it open",
            errno.ENOTTY: "not a serial port",
        }


class PtyPort(Port):
    _why_held = "is not being read"

    def __init__(self, name: str, path: Path) -> None:
        super().__init__(name)
        self._path = path

    async def flush(self, writer: asyncio.StreamWriter, stall_limit: float = inf) -> None:
        watch, loop = StallWatch(), asyncio.get_running_loop()
        while count := self.backlog(writer):
            if watch.still_for(count, loop.time()) >= stall_limit and count <= PTY_COUNT_LIMIT:
                return
            await asyncio.sleep(CHECK_SECONDS)

    async def _open(self) -> None:
        try:
            from ..aio.pty import Pty
        except ImportError:
            raise OSError("this system has no ptys") from None
        await Pty.open(self, self._path)

    def _causes(self) -> dict[int, str]:
        return {
            errno.ENOENT: "the folder does not exist",
            errno.EEXIST: "something else is at that path; remove it if it is not in use",
            errno.EACCES: "not permitted to make a link in that folder",
        }
