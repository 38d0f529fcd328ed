"""A third station that is switched on beside a pair."""

import asyncio
from random import Random

import pytest

from hamlink import HandshakeError, LinkConfig, LinkResetError
from hamlink.aio.protocol import LinkProtocol
from hamlink.aio.reader import new_stream
from hamlink.testing import BitFlips, Channel, virtual_time
from hamlink.testing.path import Path
from hamlink.testing.port import Port

from ..support import noise, now, read_until_error, stats, transfer


class Station:
    """All hear all, except while they send. Senders that overlap garble each other."""

    def __init__(self, bus, channel, config):
        self.path = Path(channel, stream=len(bus))
        self.reader, protocol = new_stream()
        outer = LinkProtocol(protocol, config, Random(f"{channel.seed} {len(bus)}"))
        self.port = Port(self.path, Path(channel, 0), outer, passes_eof=False)
        self.writer = asyncio.StreamWriter(outer.transport, protocol, self.reader, outer.loop)
        bus.append(self)

        def broadcast(data):
            began = now() - len(data) * 10 / channel.baud
            others = [station for station in bus if station is not self]
            if not any(other.path.was_sending(began + 1e-6, now() - 1e-6) for other in others):
                for other in others:
                    other.port.hear(data)

        self.path.on_data = broadcast

    def switch_off(self):
        self.port.unplug(None)
        self.writer.transport.abort()


@pytest.fixture(params=[(19200, 0.005), (1200, 0.3)], ids=str)
def new_station(request):
    baud, turnaround = request.param
    config, bus = LinkConfig(half_duplex=True, line_baud=baud, turnaround=turnaround), []
    return lambda seed: Station(bus, Channel(BitFlips(1e-4), baud=baud, seed=seed), config)


async def switch_off(*stations):
    for station in stations:
        station.switch_off()
    await asyncio.sleep(1)


@pytest.mark.parametrize("busy", [False, True])
@pytest.mark.parametrize("seed", range(5))
@virtual_time
async def test_it_does_not_end_their_session(new_station, seed, busy):
    a, b, data = new_station(seed), new_station(seed), noise(20_000 * busy)
    a.writer.write(data)
    await asyncio.sleep(30 + seed)
    third = new_station(seed)
    third.writer.write(b"let me in")
    _, error = await read_until_error(third.reader, HandshakeError)
    assert busy or "a line carries one pair" in str(error)
    assert await b.reader.readexactly(len(data)) == data
    await transfer(a, b, b"still ours")
    await switch_off(a, b, third)


@virtual_time
async def test_an_unplug_is_not_blamed_on_the_pair(new_station):
    a, b = new_station(0), new_station(0)
    await asyncio.sleep(30)
    third = new_station(0)
    await asyncio.sleep(10)
    third.port.unplug(OSError("unplugged"))
    _, error = await read_until_error(third.reader, HandshakeError)
    assert str(error).startswith("the line failed: unplugged (until then: ")
    await switch_off(a, b)


@virtual_time
async def test_a_real_restart_is_still_noticed_afterwards(new_station):
    a, b = new_station(0), new_station(0)
    await asyncio.sleep(30)
    third = new_station(0)
    await asyncio.sleep(30)
    await switch_off(third, a)
    a = new_station(0)
    _, error = await read_until_error(b.reader, LinkResetError)
    assert "restarted" in str(error)
    await switch_off(a, b)


@pytest.mark.parametrize("seed", range(20))
@virtual_time
async def test_the_polls_with_which_both_check_on_each_other_do_not_go_on_colliding(seed):
    config, bus = LinkConfig(half_duplex=True, line_baud=19200), []
    a, b = (Station(bus, Channel(baud=19200, seed=seed), config) for _ in range(2))
    await asyncio.sleep(5)
    third = Station(bus, Channel(baud=19200, seed=seed), config)
    await asyncio.sleep(1.5)
    assert not any(end.writer.is_closing() for end in (a, b))
    assert max(stats(end.writer).seconds_since_frame for end in (a, b)) < 1.5
    await switch_off(a, b, third)
