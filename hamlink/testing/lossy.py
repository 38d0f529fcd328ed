"""The lossy loopback: a simulated line between two real connections, in real time."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from math import inf
from typing import cast

from ..aio.queues import CHECK_SECONDS, PTY_COUNT_LIMIT, StallWatch, socket_of, unsent_bytes
from ..aio.sockets import reset
from ..aio.sources import dial, shrink_window
from .channel import Channel, Injected
from .fades import Fades
from .intake import Intake, read_bytes_for
from .path import Path, make_line

_LAST_WORD_SECONDS = 1.0  # a port cannot half-close, so its answer gets this long instead
_LAST_WORD_BYTES = 1 << 16  # an answer that the line holds back by then may go on for so many
_LEFTOVER_SECONDS = 5.0  # a program may leave a port for good with a few bytes unread


class _Side(asyncio.Protocol):
    def __init__(self, relay: "Relay", out: Path, into: Path, channel: Channel) -> None:
        self.transport: asyncio.Transport | None = None
        self.ended = False  # it has been told that nothing more will come
        self.lost = False
        self._relay = relay
        self._out, self._into = out, into
        self.failed = False  # it was lost in mid-stream, and the other side must hear of it
        self._eof = False
        self._intake = Intake(out, channel)
        self._fades = any(isinstance(fault, Fades) for fault in channel.faults)
        self._last_word_limit = 0  # of the intake's count
        into.pause()
        into.on_data, into.on_end = self.write, self._on_end

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._intake.start(self.transport)
        self._into.begin()
        if self._fades:  # Both ways must count from the same moment to fade together.
            self._out.begin()
        if self._relay.echo:
            self._out.on_echo = self.write
        self._into.resume()

    def data_received(self, data: bytes) -> None:
        self._intake.take(data)

    def eof_received(self) -> bool:
        if not self._eof:
            self._eof = True
            self._out.send_end()
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        # A socket that was reset still has what came before. A port has gone, or serves another.
        self._intake.stop(take_rest=bool(self.transport and socket_of(self.transport)))
        self.lost, self.transport = True, None
        self.failed = exc is not None and not self._eof
        self._into.drop()
        self._into.pause()
        self._out.send_end()  # a second one, if it had half-closed: this one closes the other side
        self._relay.check()

    def pause_writing(self) -> None:
        self._into.pause()

    def resume_writing(self) -> None:
        self._into.resume()

    def write(self, data: bytes) -> None:
        if self.transport and not self.transport.is_closing() and not self.ended:
            with suppress(OSError):  # an unplugged port; connection_lost follows
                self.transport.write(data)

    def close(self, linger: float, watch: StallWatch | None = None) -> None:
        """Close `linger` seconds after a port has taken everything. A socket sees to that."""
        transport, loop, watch = self.transport, asyncio.get_running_loop(), watch or StallWatch()
        if not transport or transport.is_closing():
            return
        unsent = 0 if socket_of(transport) else unsent_bytes(transport)
        limit = inf if unsent > PTY_COUNT_LIMIT else _LEFTOVER_SECONDS if unsent else linger
        if watch.still_for(unsent, loop.time()) < limit or self._is_answering():
            loop.call_later(CHECK_SECONDS, self.close, linger, watch)
            return
        self._into.injected.bytes_out -= unsent
        self._into.injected.bytes_dropped += unsent
        self._intake.stop(take_rest=True)
        transport.close()

    def abort(self) -> None:
        """Reset, and count all that it has sent and the line has not delivered."""
        self._intake.stop(take_rest=True)
        self._out.drop()
        if self.transport:
            reset(self.transport)

    def _is_answering(self) -> bool:
        """Whether the line is holding back bytes that the other side can still receive."""
        if self._eof or self._relay.a.lost or self._relay.b.lost:
            return False
        return self._intake.taken_bytes < self._last_word_limit and self._intake.holding_back

    def _on_end(self) -> None:
        self.ended = True
        self._last_word_limit = self._intake.taken_bytes + _LAST_WORD_BYTES
        if self.transport and self._relay.failed:
            self.abort()
        elif self.transport and self.transport.can_write_eof():
            with suppress(OSError):
                self.transport.write_eof()
        elif self.transport:
            self.close(_LAST_WORD_SECONDS)
        self._relay.check()


class Relay:
    """Joins two transports, whose protocols are `a` and `b`. Forward is from `a` to `b`."""

    def __init__(
        self, forward: Channel, back: Channel, half_duplex: bool = False, echo: bool = False
    ) -> None:
        self.echo = echo
        self.forward, self.back = make_line(forward, back, half_duplex)
        self.a = _Side(self, self.forward, self.back, forward)
        self.b = _Side(self, self.back, self.forward, back)
        self.finished = asyncio.Event()

    @property
    def failed(self) -> bool:
        return self.a.failed or self.b.failed

    def check(self) -> None:
        sides = self.a, self.b
        if all(side.lost for side in sides):
            self.abort()
        elif all(side.ended or side.lost for side in sides):
            for side in sides:
                side.close(0)

    def abort(self) -> None:
        self.a.abort()
        self.b.abort()
        self.finished.set()


def total(records: Iterable[Injected]) -> Injected:
    columns = zip(*(record.as_dict().values() for record in records), strict=True)
    return Injected(*map(sum, columns))


@dataclass
class Loopback:
    """A running lossy loopback: where to reach it, and what it has injected so far."""

    port: int = 0
    paths: tuple[str, ...] = ()
    _relays: list[Relay] = field(default_factory=list, repr=False)

    @property
    def forward(self) -> Injected:
        return total(relay.forward.injected for relay in self._relays)

    @property
    def back(self) -> Injected:
        return total(relay.back.injected for relay in self._relays)

    def _new_relay(self, forward: Channel, back: Channel | None) -> Relay:
        self._relays.append(Relay(forward, back or forward))
        return self._relays[-1]

    async def _stop(self) -> None:
        for relay in self._relays:
            relay.abort()
        await asyncio.sleep(0)


@asynccontextmanager
async def lossy_tcp(
    host: str, port: int, forward: Channel, back: Channel | None = None
) -> AsyncIterator[Loopback]:
    """Listen on a free port of 127.0.0.1, and relay each connection to `host` and `port`."""
    loop, loopback = asyncio.get_running_loop(), Loopback()
    dialling: set[asyncio.Task[None]] = set()

    async def connect(relay: Relay) -> None:
        try:
            await dial(relay.b, host, port, read_bytes_for(back or forward))
        except OSError as error:
            relay.b.connection_lost(error)

    def accept() -> asyncio.Protocol:
        relay = loopback._new_relay(forward, back)
        task = loop.create_task(connect(relay))
        dialling.add(task)
        task.add_done_callback(dialling.discard)
        return relay.a

    server = await loop.create_server(accept, "127.0.0.1", 0)
    if read_bytes := read_bytes_for(forward):  # in time, since nobody knows the port yet
        shrink_window(server.sockets[0], read_bytes)
    loopback.port = server.sockets[0].getsockname()[1]
    try:
        yield loopback
    finally:
        server.close()
        for task in dialling:
            task.cancel()
        await loopback._stop()


@asynccontextmanager
async def lossy_ptys(forward: Channel, back: Channel | None = None) -> AsyncIterator[Loopback]:
    """Make two virtual serial ports, `paths`, with the channels between them."""
    from ..aio.pty import Pty

    loopback = Loopback()
    relay = loopback._new_relay(forward, back)
    try:
        loopback.paths = (await Pty.open(relay.a)).path, (await Pty.open(relay.b)).path
        yield loopback
    finally:
        await loopback._stop()
