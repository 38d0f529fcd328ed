"""One bulk transfer through the simulator, measured."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from random import Random

from ..config import LinkConfig
from ..errors import LinkError
from ..stats import Stats
from .channel import Channel
from .clock import run
from .simulator import connect

_WORST_GOODPUT = 0.02  # a transfer that does worse is cut short, and measured as far as it got


@dataclass(frozen=True)
class Transfer:
    sender: Stats
    receiver: Stats
    seconds: float
    busy_seconds: float
    """How long the forward line was carrying bytes."""

    @property
    def goodput(self) -> float:
        return self.receiver.bytes_received / self.sender.wire_bytes_sent


def simulate_transfer(channel: Channel, config: LinkConfig, size: int) -> Transfer:
    """Send `size` random bytes one way, with `channel` in both directions."""
    return run(_transfer(channel, config, Random(channel.seed).randbytes(size)))


async def _transfer(channel: Channel, config: LinkConfig, data: bytes) -> Transfer:
    async with connect(channel, config=config) as pair:
        pair.a.writer.write(data)
        pair.a.writer.write_eof()
        position = 0
        with suppress(LinkError):
            while block := await pair.b.reader.read(1 << 16):
                if block != data[position : position + len(block)]:
                    raise AssertionError(f"wrong bytes were delivered near offset {position}")
                position += len(block)
                if pair.a.injected.bytes_in * _WORST_GOODPUT > len(data):
                    break
        seconds = asyncio.get_running_loop().time()
        return Transfer(pair.a.stats, pair.b.stats, seconds, pair.a.busy_seconds)
