"""Bytes that wait for the line, each with the time at which it came."""

import asyncio
from collections import deque
from collections.abc import Callable

_MAX_CHUNKS = 4096  # further reads join the last, and share its time
_RECORD_BYTES = 2048  # a chunk up to this size is never cut


class Backlog:
    """A link's source. With a `max_lag` it never holds its writer back, but drops the oldest."""

    is_shared = False

    def __init__(
        self, limit: int, max_lag: float | None = None, keeps_chunks: bool = False
    ) -> None:
        """With `keeps_chunks`, what was put in at once goes into one frame, if it fits."""
        self.waiting_bytes = self.dropped_bytes = 0
        self.on_change: Callable[[], None] = lambda: None
        """Called when bytes are added or dropped."""
        self.drops = max_lag is not None
        self._limit = limit
        self._max_lag = max_lag
        self._keeps_chunks = keeps_chunks or self.drops
        self._chunks: deque[tuple[float, bytearray]] = deque()
        self._is_in_record = False  # the first chunk has been begun, and must be finished
        self._loop = asyncio.get_running_loop()
        self._shrunk = asyncio.Event()
        self._expiry: asyncio.TimerHandle | None = None

    @property
    def is_full(self) -> bool:
        return not self.drops and self.waiting_bytes >= self._limit

    @property
    def lag_seconds(self) -> float:
        return self._loop.time() - self._chunks[0][0] if self._chunks else 0.0

    def put(self, data: bytes) -> None:
        if len(self._chunks) < _MAX_CHUNKS:
            self._chunks.append((self._loop.time(), bytearray()))
        self._chunks[-1][1].extend(data)
        self.waiting_bytes += len(data)
        if self._max_lag is not None:
            self._drop_stale(self._max_lag)
        self.on_change()

    def take(self, size: int) -> bytes:
        data = bytearray()
        while self._chunks and (room := size - len(data)):
            chunk = self._chunks[0][1]
            if data and self._keeps_chunks and len(chunk) > room:
                break
            self._is_in_record = room < len(chunk) <= _RECORD_BYTES
            data += chunk[:room]
            del chunk[:room]
            if not chunk:
                self._chunks.popleft()
        self.waiting_bytes -= len(data)
        self._shrunk.set()
        return bytes(data)

    def take_all(self) -> bytes:
        if self._expiry:
            self._expiry.cancel()
        self._expiry = None
        return self.take(self.waiting_bytes)

    async def wait_for_room(self) -> None:
        await self._wait_while(lambda: self.is_full)

    async def wait_until_empty(self) -> None:
        await self._wait_while(lambda: self.waiting_bytes > 0)

    async def _wait_while(self, condition: Callable[[], bool]) -> None:
        while condition():
            self._shrunk.clear()
            await self._shrunk.wait()

    def _drop_stale(self, max_lag: float) -> None:
        begun = [self._chunks.popleft()] if self._is_in_record else []
        while self._chunks and (self.lag_seconds >= max_lag or self.waiting_bytes > self._limit):
            count = len(self._chunks.popleft()[1])
            self.waiting_bytes -= count
            self.dropped_bytes += count
            self._shrunk.set()
        if self._chunks and not self._expiry:
            delay = max(max_lag - self.lag_seconds, max_lag / 100)
            self._expiry = self._loop.call_later(delay, self._on_expiry, max_lag)
        self._chunks.extendleft(begun)

    def _on_expiry(self, max_lag: float) -> None:
        self._expiry = None
        self._drop_stale(max_lag)
        self.on_change()
