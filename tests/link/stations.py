"""Ends that are wired to the simulator's paths by hand, for faults that a `Pair` cannot have."""

import asyncio
from random import Random

from hamlink.aio.protocol import LinkProtocol
from hamlink.aio.reader import new_stream
from hamlink.aio.writer import LinkStreamWriter
from hamlink.testing.port import Port


class Station:
    """An end that sends on the path `out` and listens on the path `into`."""

    def __init__(self, out, into, config, seed):
        self.reader, protocol = new_stream()
        outer = LinkProtocol(protocol, config, Random(seed))
        self.port = Port(out, into, outer, passes_eof=False)
        self.writer = LinkStreamWriter(outer.transport, protocol, self.reader)

    def crash(self):
        """Leave the line without a word."""
        self.port.unplug(None)
        self.writer.transport.abort()


async def switch_off(*stations):
    for station in stations:
        station.crash()
    await asyncio.sleep(1)
