import asyncio

import pytest

from hamlink.testing import Channel, Injected, Injector, UartNoise, virtual_time
from hamlink.testing.intake import read_bytes_for
from hamlink.testing.lossy import Relay

from ..support import noise, now


class Program(asyncio.Transport):
    """It has all its data ready, and hands over `max_size` bytes whenever it is read."""

    max_size = 1 << 18

    def __init__(self, protocol, data=b""):
        super().__init__()
        self.protocol, self.data, self.taken = protocol, data, 0
        self.received = bytearray()
        self.ended = asyncio.Event()
        self.reading = self.closed = False
        protocol.connection_made(self)
        self.resume_reading()

    def pause_reading(self):
        self.reading = False

    def resume_reading(self):
        if not self.reading:
            self.reading = True
            asyncio.get_running_loop().call_soon(self.read)

    def read(self):
        while self.reading and not self.closed and self.taken < len(self.data):
            block = self.data[self.taken : self.taken + self.max_size]
            self.taken += len(block)
            self.protocol.data_received(block)
        if self.reading and self.data:
            self.protocol.eof_received()

    def write(self, data):
        self.received += data

    def can_write_eof(self):
        return True

    def write_eof(self):
        self.ended.set()

    def is_closing(self):
        return self.closed

    def abort(self):
        self.closed = True


def join(channel, data):
    relay = Relay(channel, Channel())
    return relay, Program(relay.a, data), Program(relay.b)


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize("baud", [50, 9600, 115200, 921600, 12e6])
@virtual_time
async def test_it_takes_what_the_line_carries_and_leaves_no_gap(baud, delay):
    channel, rate = Channel(baud=baud, delay=delay), baud / 10
    data = noise(int(2 * rate))
    _, source, sink = join(channel, data)
    for _ in range(40):
        await asyncio.sleep(0.047)
        assert 0 <= source.taken - now() * rate <= 2 * read_bytes_for(channel) + 1
    await sink.ended.wait()
    assert sink.received == data
    assert now() == pytest.approx(2 + delay)


@virtual_time
async def test_a_uart_sees_no_pause_between_reads():
    channel, data = Channel(UartNoise(0.2), baud=9600), noise(3000)
    _, _, sink = join(channel, data)
    await sink.ended.wait()
    injector = Injector(channel)
    assert sink.received == injector.apply(data) + injector.idle()


@virtual_time
async def test_a_modem_takes_everything_and_drops_what_does_not_fit():
    relay, source, sink = join(Channel(baud=9600, buffer_bytes=100), noise(50_000))
    await sink.ended.wait()
    assert (source.taken, sink.received) == (50_000, noise(100))
    assert relay.forward.injected == Injected(50_000, 100, bytes_dropped=49_900)


@virtual_time
async def test_a_receiver_that_stops_holds_the_sender_back_until_it_goes_on():
    data = noise(200_000)
    relay, source, sink = join(Channel(baud=115200), data)
    relay.b.pause_writing()
    await asyncio.sleep(60)
    assert source.taken < 70_000
    relay.b.resume_writing()
    await sink.ended.wait()
    assert sink.received == data


@pytest.mark.parametrize("receiver_left", [False, True])
@pytest.mark.parametrize("baud", [None, 9600])
@virtual_time
async def test_what_is_on_its_way_at_the_end_counts_as_dropped(baud, receiver_left):
    relay, source, sink = join(Channel(baud=baud, delay=1 if baud else 3), noise(50_000))
    await asyncio.sleep(2)
    if receiver_left:
        relay.b.connection_lost(None)
    relay.abort()
    out = len(sink.received)
    assert out < source.taken
    assert relay.forward.injected == Injected(source.taken, out, bytes_dropped=source.taken - out)
