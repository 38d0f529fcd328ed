"""The C end's reliable link, in virtual time."""

import asyncio
from contextlib import suppress

import pytest

from hamlink import HandshakeError, LinkConfig, LinkResetError
from hamlink.testing import BitFlips, Channel, Outage, UartNoise, virtual_time

from ..support import close, noise, now, read_until_error, send, transfer
from .device import echo, echoing, line_with
from .puppet import Config, Error, State
from .scenario import run_scenario

CLEAN = Channel(baud=115200)


def idle(device):
    pass


async def until(condition):
    async with asyncio.timeout(600):
        while not condition():
            await asyncio.sleep(0.01)


async def opened(device):
    await until(lambda: device.puppet.state == State.OPEN)
    await asyncio.sleep(0.1)


def call(device, name, **options):
    device.puppet.call(name, **options)
    device.wake()


@pytest.mark.parametrize(
    ("baud", "delay", "half_duplex"),
    [(115200, 0, False), (115200, 0, True), (9600, 0.4, False), (9600, 0.4, True), (300, 0, True)],
)
@virtual_time
async def test_on_a_clean_line_nothing_is_resent(baud, delay, half_duplex):
    line, data = Channel(baud=baud, delay=delay), noise(min(baud, 3000))
    async with echoing(line, Config(baud=baud, half_duplex=half_duplex)) as (host, device):
        await transfer(host, host, data)
        await close(host.writer)
        stats = device.puppet.stats()
        assert stats["bytes_sent"] == stats["bytes_received"] == len(data)
        assert stats["frames_resent"] == host.stats.frames_resent == 0
        await asyncio.sleep(60)
        assert device.errors == [Error.OK]


@pytest.mark.parametrize("fault", [BitFlips(3e-3), BitFlips(2e-2), UartNoise(2e-3)], ids=str)
@pytest.mark.parametrize("half_duplex", [False, True])
@virtual_time
async def test_noise(fault, half_duplex):
    config = LinkConfig(line_baud=115200, half_duplex=half_duplex)
    async with echoing(Channel(fault, baud=115200), host_config=config) as (host, device):
        await transfer(host, host, noise(2000))
        assert min(device.puppet.stats()["bits_corrected"], host.stats.bits_corrected) > 20


@virtual_time
async def test_the_host_follows_the_noise_that_the_device_reports():
    async def data_bits(rate):
        config = LinkConfig(line_baud=115200, burst_bits=8)
        async with echoing(Channel(BitFlips(rate), baud=115200), None, config) as (host, _):
            await transfer(host, host, noise(3000))
            return int(host.stats.code.strip("()").split(",")[1])

    assert await data_bits(0) >= 2 * await data_bits(5e-3)


@pytest.mark.parametrize("pause", [0.02, 0.3])
@pytest.mark.parametrize("half_duplex", [False, True])
@pytest.mark.parametrize("short_frames", [False, True])
@virtual_time
async def test_a_slow_loop_is_not_overrun(pause, half_duplex, short_frames):
    config = Config(uart_bytes=63, half_duplex=half_duplex)
    host_config = LinkConfig(line_baud=115200, short_frames=short_frames)
    async with echoing(CLEAN, config, host_config, pause=pause) as (host, device):
        host.writer.write(b"1")
        assert await host.reader.read(1) == b"1"
        await asyncio.sleep(1)
        overrun_by_hellos = device.overrun_bytes
        host.writer.write(noise(500))
        assert await host.reader.readexactly(500) == noise(500)
        assert device.overrun_bytes == overrun_by_hellos
        assert host.stats.frames_resent == 0
        assert host.stats.frames_sent < 150


@virtual_time
async def test_the_limit_comes_and_goes_with_the_loops_pace():
    async def rate():
        began, resent = now(), host.stats.frames_resent
        host.writer.write(bytes(3000))
        await host.reader.readexactly(3000)
        assert host.stats.frames_resent <= resent + 128 // 20 + 1  # one window, in small frames
        return 3000 / (now() - began)

    async with echoing(CLEAN, Config(uart_bytes=63)) as (host, device):
        prompt = await rate()
        device.pause = 0.02
        assert 500 < await rate() < prompt / 3
        device.pause = 0
        await asyncio.sleep(4)
        assert await rate() > 0.9 * prompt


@virtual_time
async def test_a_reader_of_single_bytes_draws_no_small_frames():
    def sip(device):
        if device.puppet.call("read", 1):
            asyncio.get_running_loop().call_later(0.002, device.wake)
        totals.add(device.puppet.stats()["bytes_received"])

    totals = set()
    async with line_with([CLEAN, CLEAN]) as line:
        host, _ = line.host(0, LinkConfig()), line.device(1, Config(), sip)
        host.writer.write(noise(1000))
        await until(lambda: not host.writer.transport.get_write_buffer_size())
        assert len(totals) <= 1000 // 64 + 2


@pytest.mark.parametrize("size", [20, 40, 60, 100, 127, 128])
@pytest.mark.parametrize("sender", ["host", "half-duplex host", "device"])
@virtual_time
async def test_a_program_may_wait_for_as_much_as_its_queue_holds(size, sender):
    def read_records(device):
        while device.puppet.readable >= size:
            received.extend(device.puppet.call("read", size))

    def write(device):
        device.puppet.call("write", data=bytes(unsent))
        del unsent[: device.puppet.result]

    unsent, received = bytearray(noise(20 * size)), bytearray()
    async with line_with([CLEAN, CLEAN], half_duplex := "half" in sender) as line:
        if sender == "device":
            line.device(0, Config(seed=1), write)
        else:
            line.host(0, LinkConfig(line_baud=115200, half_duplex=half_duplex)).writer.write(unsent)
        line.device(1, Config(), read_records)
        await until(lambda: len(received) == 20 * size)
        assert received == noise(20 * size)
        assert now() < 5


@pytest.mark.parametrize("data_bits", [1, 5, 12, 247])
@pytest.mark.parametrize(
    ("max_payload", "burst_bits"), [(1, 120), (64, 136), (300, 112), (300, 528)]
)
@virtual_time
async def test_the_host_keeps_to_the_widest_rows(data_bits, max_payload, burst_bits):
    config = LinkConfig(
        line_baud=115200, data_bits=data_bits, adaptive=False, burst_bits=burst_bits
    )
    async with echoing(None, Config(max_payload=max_payload), config) as (host, _):
        await transfer(host, host, noise(1000))
        assert host.stats.frames_resent == 0


@pytest.mark.parametrize(
    ("settings", "cause", "error"),
    [
        ({"burst_bits": 1024}, "no room .* burst_bits above 136,", Error.FRAME_TOO_LONG),
        ({"reliable": False}, "reliable", Error.WRONG_MODE),
    ],
)
@virtual_time
async def test_a_mismatch_is_named_at_both_ends(settings, cause, error):
    async with echoing(host_config=LinkConfig(**settings)) as (host, device):
        with pytest.raises(HandshakeError, match=cause):
            await host.reader.read()
        await asyncio.sleep(1)
        assert device.errors[0] == error


@virtual_time
async def test_frames_that_no_slow_uart_can_take_are_named():
    config = LinkConfig(burst_bits=128)
    async with echoing(CLEAN, Config(uart_bytes=63), config, pause=0.5) as (host, _):
        with pytest.raises(ConnectionError, match="the peer's UART holds 63 bytes"):
            await host.reader.read()


@pytest.mark.parametrize("moment", [0.012, 0.02, 0.03, 0.05, 0.3])
@pytest.mark.parametrize("delay", [0, 0.02])
@virtual_time
async def test_a_reboot_without_randomness_never_splices_two_streams(moment, delay):
    def greet(device):
        if device.puppet.state == State.CONNECTING and not device.puppet.pending:
            device.puppet.call("write", data=b"%d" % boots * 100)

    boots, line = 1, Channel(baud=115200, delay=delay)
    async with line_with([line, line]) as ends:
        host, device = ends.host(0, LinkConfig()), ends.device(1, Config(), greet)
        await asyncio.sleep(moment + 2 * delay)
        boots = 2
        device.reboot()
        heard = b""
        with suppress(LinkResetError):
            while heard != b"2" * 100:
                heard += await host.reader.read(999)
        assert len(set(heard)) <= 1
        assert now() < 5
        host.restart()
        await until(lambda: device.puppet.state == State.FINISHED or b"2" not in heard)
        call(device, "restart")
        assert await host.reader.readexactly(100) == b"2" * 100


@virtual_time
async def test_a_host_that_restarts_is_served_again_within_seconds():
    async with echoing() as (host, device):
        host.writer.write(noise(1000))
        await host.reader.readexactly(100)
        host.restart()
        await transfer(host, host, b"again")
        assert device.errors[0] == Error.PEER_RESTARTED
        assert now() < 5


@virtual_time
async def test_a_third_stations_hellos_do_not_end_a_session():
    async with echoing() as (host, device), line_with([Channel(seed=9)] * 2) as other:
        await opened(device)
        other.host(0, LinkConfig())
        to_host = device._out.on_data
        other.paths[0].on_data = device._hear
        device._out.on_data = lambda data: (to_host(data), other.paths[1].on_data(data))
        await asyncio.sleep(20)
        await transfer(host, host, noise(500))


@pytest.mark.parametrize("timeout_ms", [2000, 30000])
@virtual_time
async def test_a_dead_line_is_noticed_and_an_idle_one_is_not(timeout_ms):
    line = Channel(Outage(100), baud=115200)
    async with line_with([line, line]) as ends:
        ends.host(0, LinkConfig(peer_timeout=None))
        device = ends.device(1, Config(peer_timeout_ms=timeout_ms), idle)
        await until(lambda: device.puppet.error)
        assert device.puppet.error == Error.TIMED_OUT
        assert 100 + 0.7 * timeout_ms / 1000 < now() < 102 + timeout_ms / 1000


@virtual_time
async def test_each_way_of_losing_bytes_at_the_end_is_an_error():
    async with line_with([CLEAN, CLEAN]) as ends:
        host, device = ends.host(0, LinkConfig()), ends.device(1, Config(), idle)

        async def ended_with(error):
            await until(lambda: device.puppet.state == State.FINISHED)
            assert device.puppet.error == error
            host.restart()
            call(device, "restart")
            await opened(device)

        await send(host.writer, b"unread")
        await opened(device)
        call(device, "close")
        await host.reader.read()
        with pytest.raises(LinkResetError, match="without reading"):
            await close(host.writer)
        await ended_with(Error.OK)

        call(device, "write", data=b"unread")
        await asyncio.sleep(1)
        host.writer.transport.pause_reading()
        call(device, "write", data=b"unread")
        await asyncio.sleep(1)
        await close(host.writer)
        await ended_with(Error.PEER_CLOSED)

        host.writer.transport.abort()
        await ended_with(Error.PEER_ABORTED)

        call(device, "abort")
        assert "aborted" in str((await read_until_error(host.reader, LinkResetError))[1])
        await ended_with(Error.ABORTED)


@pytest.mark.parametrize("half_duplex", [False, True])
@virtual_time
async def test_two_devices_with_the_same_program(half_duplex):
    def ask(device):
        nonlocal unsent
        device.puppet.call("write", data=unsent)
        unsent = unsent[device.puppet.result :]
        answer.extend(device.puppet.call("read", 999))

    unsent, answer, line = noise(2000), bytearray(), Channel(BitFlips(1e-3), baud=115200)
    async with line_with([line, line], half_duplex, echo=half_duplex) as ends:
        ends.device(0, config := Config(half_duplex=half_duplex), ask)
        await asyncio.sleep(0.03)
        ends.device(1, config, echo)
        await until(lambda: len(answer) == 2000)
    assert answer == noise(2000)


@virtual_time
async def test_hellos_do_not_go_on_running_into_the_answers_that_ask_for_half_duplex():
    settings = {"baud": 309, "burst_bits": 197, "turnaround_ms": 1000}
    async with line_with([Channel(baud=309, delay=0.73)] * 2, half_duplex=True) as line:
        ends = [line.device(i, Config(seed=i, half_duplex=not i, **settings), idle) for i in (0, 1)]
        await until(lambda: all(end.puppet.state == State.OPEN for end in ends))
        assert now() < 200


@pytest.mark.parametrize("delay", [0, 2])
@virtual_time
async def test_twins_that_boot_together_part_when_their_clocks_do(delay):
    async with line_with([Channel(baud=115200, delay=delay)] * 2) as ends:
        twins = [ends.device(end, Config(), idle) for end in (0, 1)]
        await until(lambda: all(twin.puppet.state == State.OPEN for twin in twins))
        assert now() < 60


@pytest.mark.slow
@virtual_time
async def test_numbers_offsets_and_the_clock_wrap():
    line = Channel(BitFlips(1e-3), baud=19200)
    async with echoing(line, Config(baud=19200), extra_bytes=500) as (host, _):
        await transfer(host, host, noise(70_000))
        assert now() > 66


@pytest.mark.parametrize(
    "settings",
    [{"max_payload": 0}, {"max_payload": 4097}, {"uart_bytes": 8}, {"turnaround_ms": 1001}],
)
def test_a_link_with_bad_settings_says_so_and_does_nothing(puppet, settings):
    assert puppet.init(Config(**settings)) is Error.BAD_CONFIG
    puppet.call("restart")
    puppet.call("receive", 1, data=noise(100))
    assert not puppet.call("transmit", 100)
    assert (puppet.state, puppet.error, puppet.writable) == (State.FINISHED, Error.BAD_CONFIG, 0)


def test_a_link_of_zeros_does_nothing(puppet):
    puppet.call("receive", 1, data=noise(100))
    assert not puppet.call("transmit", 100)


def test_too_little_memory_is_refused(puppet):
    assert puppet.init(Config(), extra_bytes=-1) is Error.BAD_CONFIG


def test_the_driver_is_on_from_before_a_frames_first_byte_until_after_its_last(puppet):
    puppet.init(Config(half_duplex=True))
    assert not puppet.drives
    while puppet.call("transmit", 1):
        assert puppet.drives
    assert not puppet.drives


@pytest.mark.parametrize("first", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (20, 40))])
def test_random_lives(first):
    assert "finished, as it must" in [run_scenario(seed) for seed in range(first, first + 20)]
