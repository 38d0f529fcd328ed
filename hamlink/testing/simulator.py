"""Two real ends, joined by a simulated line."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from random import Random

from ..aio.protocol import LinkProtocol
from ..aio.reader import new_stream
from ..aio.writer import LinkStreamWriter
from ..config import LinkConfig, config_or_default
from ..stats import Stats
from .channel import Channel, Injected
from .path import Path, make_line
from .port import Port


class End:
    """One end of a pair: a reader and a writer, and the channel that it sends into."""

    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    def __init__(
        self, out: Path, into: Path, config: LinkConfig | None, rng: Random, echo: bool
    ) -> None:
        self._out, self._into = out, into
        self._config, self._rng, self._echo = config, rng, echo
        self._start()

    @property
    def stats(self) -> Stats:
        stats = self.writer.get_extra_info("hamlink_stats")
        if not isinstance(stats, Stats):
            raise RuntimeError("a bare pair has no hamlink counters")
        return stats

    @property
    def injected(self) -> Injected:
        """What the channel has done so far to the bytes from this end."""
        return self._out.injected

    @property
    def busy_seconds(self) -> float:
        """How long the bytes from this end occupy the line, or with a modem, the air."""
        return self._out.busy_seconds

    def set_channel(self, channel: Channel) -> None:
        """From now on, send through another channel."""
        self._out.change(channel)

    def restart(self) -> None:
        """Crash without a word to the peer, and come back with a new `reader` and `writer`."""
        self._unplug()
        self._start()

    def _start(self) -> None:
        reader, protocol = new_stream()
        self.reader = reader
        transport: asyncio.Transport
        if self._config is None:
            transport = self._port = Port(self._out, self._into, protocol, passes_eof=True)
        else:
            outer = LinkProtocol(protocol, self._config, self._rng)
            self._port = Port(self._out, self._into, outer, passes_eof=False)
            transport = outer.transport
        self._out.on_echo = self._port.hear if self._echo else None
        self.writer = LinkStreamWriter(transport, protocol, reader)

    def _unplug(self) -> None:
        self._port.unplug(ConnectionAbortedError("this end of the simulated line was unplugged"))
        self.writer.transport.abort()


class Pair:
    """The two ends. `a` sends through the forward channel, and `b` through the back one."""

    def __init__(self, a: End, b: End) -> None:
        self.a = a
        self.b = b


@asynccontextmanager
async def connect(
    forward: Channel | None = None,
    back: Channel | None = None,
    *,
    config: LinkConfig | None = None,
    config_b: LinkConfig | None = None,
    bare: bool = False,
    half_duplex: bool = False,
    echo: bool = False,
) -> AsyncIterator[Pair]:
    """Two pairs of streams, with hamlink between them unless `bare`.

    `back` defaults to the same kind of channel as `forward`, with random faults of its own, and
    `config_b` to `config`. `half_duplex` makes each end deaf while it sends, and `echo` makes it
    hear itself. Under hamlink the line is like a serial one: it does not say when an end closes.
    """
    forward = forward or Channel()
    back = back or forward
    there, home = make_line(forward, back, half_duplex)
    config = config_or_default(config)
    a = End(there, home, None if bare else config, Random(f"a {forward.seed}"), echo)
    b = End(home, there, None if bare else config_b or config, Random(f"b {back.seed}"), echo)
    try:
        yield Pair(a, b)
    finally:
        a._unplug()
        b._unplug()
        there.discard()
        home.discard()
        for _ in range(3):  # the news passes from the port to the link to the streams
            await asyncio.sleep(0)
