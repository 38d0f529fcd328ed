"""Each way of sending fills a line with a long delay, as far as the peer's window allows."""

import asyncio
from contextlib import closing

import pytest

from hamlink import LinkConfig
from hamlink.testing import BitFlips, Channel, connect, virtual_time
from hamlink.transfer.destinations import open_destination
from hamlink.transfer.inputs import list_inputs
from hamlink.transfer.receiver import Receiver
from hamlink.transfer.sender import Sender
from hamlink.transfer.tally import Tally

from .bridge.rig import Listener, Server, bridges, echo, flood
from .support import noise, now, transfer

FAST = Channel(baud=921_600, delay=1)
SLOW = Channel(baud=115_200, delay=2)
DEFAULT_BYTES, LARGE_BYTES = LinkConfig().window_bytes, 4_000_000
SETTLING_RTTS, MEASURED_RTTS = 12, 4

# The default window holds 0.71 of what FAST carries in a round trip. Elsewhere framing takes 0.07
# to 0.10 of the line. A limit of 64 kB a round trip would leave FAST with a share of 0.35.
LINES = pytest.mark.parametrize(
    ("line", "window_bytes", "least_share"),
    [
        pytest.param(FAST, LARGE_BYTES, 0.9, id="fast, large window"),
        pytest.param(FAST, DEFAULT_BYTES, 0.62, id="fast", marks=pytest.mark.slow),
        pytest.param(SLOW, LARGE_BYTES, 0.88, id="slow, large window", marks=pytest.mark.slow),
        pytest.param(SLOW, DEFAULT_BYTES, 0.88, id="slow", marks=pytest.mark.slow),
    ],
)


def config_for(line, window_bytes):
    return LinkConfig(line_baud=line.baud, window_bytes=window_bytes)


def enough_data(line):
    """Return more bytes than the line can carry before `steady_share` has ended."""
    return noise(int(line.baud / 10 * 2 * line.delay * (SETTLING_RTTS + MEASURED_RTTS - 4)))


async def steady_share(line, received_bytes, settling_rtts=SETTLING_RTTS):
    """Return the share of the line by which `received_bytes()` grows once the link has settled."""
    await asyncio.sleep(settling_rtts * 2 * line.delay)
    before, seconds = received_bytes(), MEASURED_RTTS * 2 * line.delay
    await asyncio.sleep(seconds)
    return (received_bytes() - before) / seconds / (line.baud / 10)


@LINES
@virtual_time
async def test_a_writer_that_drains_fills_the_line(line, window_bytes, least_share):
    async with connect(line, config=config_for(line, window_bytes)) as pair:
        share, _ = await asyncio.gather(
            steady_share(line, lambda: pair.b.stats.bytes_received),
            transfer(pair.a, pair.b, enough_data(line)),
        )
    assert share > least_share


@LINES
@virtual_time
async def test_a_file_fills_the_line(line, window_bytes, least_share, tmp_path, monkeypatch):
    async def without_a_thread(function, *args):
        return function(*args)

    for module in "sender", "receiver":  # because threads do not work in virtual time
        monkeypatch.setattr(f"hamlink.transfer.{module}.in_thread", without_a_thread)
    (tmp_path / "file").write_bytes(data := enough_data(line))
    inputs, tally = list_inputs([str(tmp_path / "file")]), Tally()
    async with connect(line, config=config_for(line, window_bytes)) as pair:
        with closing(open_destination(str(tmp_path / "copy"), False, False)) as destination:
            share, *_ = await asyncio.gather(
                steady_share(line, lambda: tally.done_bytes),
                Sender(inputs, (pair.a.reader, pair.a.writer), True, Tally()).send_all(),
                Receiver(destination, (pair.b.reader, pair.b.writer), True, tally).receive(),
            )
    assert (tmp_path / "copy").read_bytes() == data
    assert share > least_share


async def download_beside_keystrokes(line, config, downloads=1, settling_rtts=SETTLING_RTTS):
    """Return the downloads' steady share of the line, and the echo times of that period."""
    web, ssh, sizes, echo_seconds = Listener(), Listener(), [], []

    async def download():
        reader, _writer = await web.connect()
        while True:
            sizes.append(len(await reader.read(1 << 16)))

    async def type_keys():
        reader, writer = await ssh.connect()
        await asyncio.sleep(settling_rtts * 2 * line.delay)
        while True:
            began = now()
            writer.write(bytes(40))
            await reader.readexactly(40)
            echo_seconds.append(now() - began)
            await asyncio.sleep(0.3)

    far = {"web": Server(flood), "ssh": Server(echo)}
    async with bridges({"web": web, "ssh": ssh}, far, line, config):
        clients = [type_keys(), *(download() for _ in range(downloads))]
        tasks = [asyncio.create_task(client) for client in clients]
        share = await steady_share(line, lambda: sum(sizes), settling_rtts)
        for task in tasks:
            task.cancel()
    return share, echo_seconds


@LINES
@virtual_time
async def test_a_channel_fills_the_line_and_a_keystroke_waits_for_one_frame(
    line, window_bytes, least_share
):
    share, echo_seconds = await download_beside_keystrokes(line, config_for(line, window_bytes))
    assert share > least_share
    assert max(echo_seconds) < 2 * line.delay + 1500 / (line.baud / 10)


@pytest.mark.slow
@virtual_time
async def test_two_downloads_leave_room_in_the_link_window_for_a_keystroke():
    config = config_for(FAST, 160_000)
    share, echo_seconds = await download_beside_keystrokes(FAST, config, downloads=2)
    assert share > 0.72
    assert max(echo_seconds) < 2.02


@pytest.mark.slow
@virtual_time
async def test_a_channel_fills_a_line_that_loses_frames():
    line = Channel(BitFlips(1e-4), baud=FAST.baud, delay=FAST.delay)
    config = config_for(line, LARGE_BYTES)
    share, _ = await download_beside_keystrokes(line, config, settling_rtts=18)
    assert share > 0.7


@pytest.mark.slow
@virtual_time
async def test_a_channel_keeps_the_queue_short_on_a_line_whose_rate_is_not_given():
    line, config = Channel(baud=460_800, delay=1), LinkConfig(window_bytes=LARGE_BYTES)
    # Unpaced bursts look like a full line, so the window grows in small steps here.
    share, echo_seconds = await download_beside_keystrokes(line, config, settling_rtts=28)
    assert share > 0.88
    assert max(echo_seconds) < 2.5  # The link alone would let the queue grow to a whole RTT.


@pytest.mark.parametrize("fault", ["paused reader", "dead peer"])
@virtual_time
async def test_the_write_buffer_is_bounded_by_the_window_of_the_peer(fault):
    config = LinkConfig(window_bytes=LARGE_BYTES, peer_timeout=None)
    peer_config = LinkConfig(window_bytes=100_000, peer_timeout=None)
    async with connect(Channel(delay=1), config=config, config_b=peer_config) as pair:
        transport, sizes = pair.a.writer.transport, []

        async def write():
            while True:
                pair.a.writer.write(bytes(1000))
                sizes.append(transport.get_write_buffer_size())
                await pair.a.writer.drain()

        async def read():
            while await pair.b.reader.read(1 << 16):
                pass

        tasks = [asyncio.create_task(write()), asyncio.create_task(read())]
        await asyncio.sleep(20)
        if fault == "paused reader":
            pair.b.writer.transport.pause_reading()
        else:
            pair.b.set_channel(Channel(BitFlips(0.5), delay=1))
        await asyncio.sleep(10)
        writes = len(sizes)
        await asyncio.sleep(60)
        assert len(sizes) == writes
        assert 100_000 < max(sizes) <= 100_000 + 65536 + 1000
        if fault == "paused reader":
            assert transport.get_write_buffer_size() <= 65536 + 1000
        for task in tasks:
            task.cancel()


@virtual_time
async def test_limits_that_are_set_count_bytes_in_flight_until_the_default_is_restored():
    async with connect(Channel(delay=1)) as pair:
        writer, transport = pair.a.writer, pair.a.writer.transport
        await asyncio.sleep(5)
        transport.set_write_buffer_limits(high=400, low=100)
        writer.write(bytes(500))
        draining = asyncio.create_task(writer.drain())
        await asyncio.sleep(1.5)
        assert pair.b.stats.bytes_received == transport.get_write_buffer_size() == 500
        assert transport.get_write_buffer_limits() == (100, 400)
        assert not draining.done()
        await draining
        transport.set_write_buffer_limits()
        writer.write(bytes(500))
        writer.write_eof()
        await asyncio.sleep(0.5)
        assert transport.get_write_buffer_limits() == (57344 + 500, 65536 + 500)
        await asyncio.sleep(5)
        assert transport.get_write_buffer_limits() == (57344, 65536)
