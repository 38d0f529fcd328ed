"""Two bridges on a simulated line, with programs that live in the test. It runs in virtual time."""

import asyncio
import errno
from contextlib import asynccontextmanager, nullcontext
from random import Random
from types import SimpleNamespace
from unittest.mock import patch

from hamlink import LinkConfig
from hamlink.aio.reader import new_stream
from hamlink.bridge.bridge import Bridge
from hamlink.bridge.routes import Route
from hamlink.endpoints.base import Endpoint
from hamlink.endpoints.ports import Port
from hamlink.testing import Channel
from hamlink.testing.path import make_line
from hamlink.testing.port import Port as Wire


class Writer(asyncio.StreamWriter):
    def __del__(self):
        """There is nothing to leak, so a test need not close its connections."""


class Pipe(asyncio.Transport):
    """One end of a connection with no buffer of the kernel's, whose abort is a reset."""

    def __init__(self, protocol):
        super().__init__()
        self.protocol, self.peer = protocol, None
        self._held, self._paused, self._closed, self._ends = b"", False, False, False

    def write(self, data):
        if not self.peer._closed:
            self.peer._held += data
            self.peer._deliver()

    def write_eof(self):
        self.peer._ends = True
        self.peer._deliver()

    def _deliver(self):
        if self._held and not self._paused:
            data, self._held = self._held, b""
            self.protocol.data_received(data)
        if self._ends and not (self._held or self._closed):
            self.protocol.eof_received()

    def pause_reading(self):
        self._paused = True
        self.peer.protocol.pause_writing()

    def resume_reading(self):
        self._paused = False
        self.peer.protocol.resume_writing()
        self._deliver()

    def close(self):
        self._lose(None)
        self.write_eof()

    def abort(self):
        if not self._closed:
            self._lose(None)
            self.peer._lose(ConnectionResetError(errno.ECONNRESET, "Connection reset by peer"))

    def _lose(self, error):
        if not self._closed:
            self._closed = True
            asyncio.get_running_loop().call_soon(self.protocol.connection_lost, error)

    def is_closing(self):
        return self._closed

    def can_write_eof(self):
        return True

    def get_write_buffer_size(self):
        return len(self.peer._held) + 8192 * self.peer._paused  # a writer is paused by a backlog


def joined_to(protocol):
    """Streams for the other end of a new connection to `protocol`."""
    reader, ours = new_stream()
    near, far = Pipe(ours), Pipe(protocol)
    near.peer, far.peer = far, near
    ours.connection_made(near)
    protocol.connection_made(far)
    return reader, Writer(near, ours, reader, asyncio.get_running_loop())


class Listener(Endpoint):
    has_clients = can_reset = True

    def __init__(self):
        super().__init__("listener")
        self._clients = asyncio.Queue()

    async def connect(self):
        self._clients.put_nowait(accepted := asyncio.Future())
        return await accepted

    async def _attach(self, protocol):
        (await self._clients.get()).set_result(joined_to(protocol))


class Server(Endpoint):
    """Without a handler, it refuses."""

    can_reset = True

    def __init__(self, handler):
        super().__init__("server")
        self.handler, self.tasks = handler, []

    async def _attach(self, protocol):
        if not self.handler:
            raise ConnectionRefusedError(errno.ECONNREFUSED, "Connection refused")
        self.tasks.append(asyncio.create_task(self._serve(*joined_to(protocol))))

    async def _serve(self, reader, writer):
        try:
            await self.handler(reader, writer)
        except ConnectionError:
            pass
        finally:
            writer.close()


class Line(Port):
    """A serial port on a simulated wire."""

    _why_held = "is held"

    def __init__(self, out, into):
        super().__init__("port")
        self.out, self._into, self.is_plugged_in = out, into, True

    def unplug(self):
        self.is_plugged_in = False
        self.line.unplug(OSError("unplugged"))

    async def _open(self):
        if not self.is_plugged_in:
            raise FileNotFoundError(errno.ENOENT, "no such serial port")
        Wire(self.out, self._into, self, passes_eof=False)

    def _discard_output(self):
        return 0


def device():
    """A plain port, and the streams of the device that is wired to it."""
    there, back = make_line(Channel(), Channel(), False)
    reader, protocol = new_stream()
    wire = Wire(back, there, protocol, passes_eof=False)
    writer = Writer(wire, protocol, reader, asyncio.get_running_loop())
    return Line(there, back), reader, writer


async def echo(reader, writer):
    while data := await reader.read(4096):
        writer.write(data)
        await writer.drain()
    writer.write(b"bye")


async def flood(reader, writer):
    while True:
        writer.write(bytes(4096))
        await writer.drain()


class End:
    def __init__(self, plains, line, config, channels, settings):
        self.line, self.failures, self.connections = line, [], []
        plains = plains if isinstance(plains, dict) else {"": plains}
        routes = [Route(name, plain, **settings) for name, plain in plains.items()]
        bridge = Bridge(routes, line, config, self, channels=channels, waits_for_ever=True)
        self.task = asyncio.create_task(bridge.run())

    def showing(self, connection):
        self.connections.append(connection)
        return nullcontext()

    def failed(self, cause, name):
        self.failures.append(cause)

    async def stop(self):
        self.task.cancel()
        (result,) = await asyncio.gather(self.task, return_exceptions=True)
        assert isinstance(result, asyncio.CancelledError), result


@asynccontextmanager
async def bridges(near, far, line=None, config=None, channels=True, **settings):
    """`near` and `far` are each an endpoint, or several by name. `settings` are their routes'."""
    line = line or Channel(baud=57600)
    config = config or LinkConfig(line_baud=line.baud)
    there, back = make_line(line, line, config.half_duplex)
    rng = Random(line.seed)
    with patch("hamlink.aio.protocol.SystemRandom", lambda: rng):
        ends = SimpleNamespace(
            near=End(near, Line(there, back), config, channels, settings),
            far=End(far, Line(back, there), config, channels, settings),
        )
        await asyncio.sleep(0.001)
        try:
            yield ends
        finally:
            await ends.near.stop()
            await ends.far.stop()


async def keystrokes_beside_downloads(line, config, downloads, seconds):
    """How long each echo of 40 bytes takes, and the share of the line that the downloads get."""
    web, ssh, rng, loop = Listener(), Listener(), Random(line.seed), asyncio.get_running_loop()
    received, delays = [], []

    async def download():
        reader, _writer = await web.connect()
        while True:
            received.append(len(await reader.read(9999)))

    far = {"web": Server(flood), "ssh": Server(echo)}
    async with bridges({"web": web, "ssh": ssh}, far, line, config):
        reader, writer = await ssh.connect()
        tasks = [asyncio.create_task(download()) for _ in range(downloads)]
        while loop.time() < seconds:
            await asyncio.sleep(rng.uniform(0.05, 0.5))
            began = loop.time()
            writer.write(bytes(40))
            await reader.readexactly(40)
            delays.append(loop.time() - began)
        for task in tasks:
            task.cancel()
    return delays, sum(received) * 10 / line.baud / loop.time()
