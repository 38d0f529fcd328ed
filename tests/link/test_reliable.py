import asyncio
import json

import pytest

from hamlink import HandshakeError, LinkConfig, LinkResetError, LinkTimeoutError
from hamlink.testing import (
    BitFlips,
    Bursts,
    Channel,
    DropAt,
    DropBytes,
    InsertAt,
    InsertBytes,
    LoseChunks,
    Outage,
    connect,
    virtual_time,
)

from ..support import (
    DATA,
    close,
    noise,
    now,
    read_until_error,
    reboot_with_the_same_id,
    send,
    transfer,
)

SERIAL = {"baud": 115200, "delay": 0.02}


async def both_ways(pair, size):
    await asyncio.gather(
        transfer(pair.a, pair.b, noise(size)), transfer(pair.b, pair.a, noise(size, 1))
    )
    await close(pair.a.writer, pair.b.writer)


@pytest.mark.parametrize(
    "fault",
    [Bursts(600, 3000), DropBytes(2e-3), InsertBytes(2e-3), LoseChunks(0.1, 256), Outage(1, 20)],
    ids=str,
)
@virtual_time
async def test_every_byte_arrives_both_ways(fault):
    async with connect(Channel(fault, **SERIAL)) as pair:
        await both_ways(pair, 40_000)
        assert pair.a.stats.frames_resent > 0
        assert pair.b.stats.frames_lost > 0
        assert pair.a.stats.bytes_sent == pair.b.stats.bytes_received == 40_000


@virtual_time
async def test_the_ends_need_no_matching_settings():
    tiny = LinkConfig(max_payload=16, window_bytes=16, parity="odd", extended=False)
    async with connect(Channel(BitFlips(1e-3), **SERIAL), config_b=tiny) as pair:
        await both_ways(pair, 2000)
        assert pair.a.stats.frame_payload <= 16


@virtual_time
async def test_the_counters_describe_the_line():
    async with connect(Channel(delay=0.1), config=LinkConfig(adaptive=False)) as pair:
        await transfer(pair.a, pair.b, noise(5000))
        await asyncio.sleep(2)
        stats = pair.a.stats
        assert stats.round_trip_seconds == pytest.approx(0.2)
        assert stats.seconds_since_frame == pytest.approx(1.9)
        assert (stats.code, stats.frame_payload, stats.burst_bits) == ("(69,61)", 1024, 136)


# Using the line


@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize("baud", [1200, 9600, 115200])
@virtual_time
async def test_a_clean_line_is_kept_busy_and_nothing_is_resent(baud, told):
    config = LinkConfig(line_baud=baud if told else None)
    async with connect(Channel(baud=baud, delay=0.05), config=config) as pair:
        await transfer(pair.a, pair.b, noise(max(20_000, 2 * baud)))
        assert pair.a.busy_seconds >= 0.9 * now()
        assert pair.a.stats.frames_resent == 0
        assert pair.b.stats.bytes_received >= 0.8 * pair.a.stats.wire_bytes_sent


@pytest.mark.parametrize("baud", [1200, 9600, 115200])
@virtual_time
async def test_one_byte_arrives_within_the_delay_and_60_byte_times(baud):
    async with connect(Channel(baud=baud, delay=0.05), config=LinkConfig(line_baud=baud)) as pair:
        while (pair.a.stats.seconds_since_frame or 0) < 2:  # until the link is idle
            await asyncio.sleep(0.1)
        start = now()
        pair.a.writer.write(b"!")
        await pair.b.reader.read(1)
        assert now() - start <= 0.05 + 60 * 10 / baud


@virtual_time
async def test_an_acknowledgement_waits_behind_about_one_frame():
    async with connect(Channel(baud=9600), config=LinkConfig(line_baud=9600)) as pair:
        pair.b.writer.write(noise(100_000))
        for _ in range(20):
            await asyncio.sleep(1.3)
            pair.a.writer.write(b"!")
            start = now()
            while pair.a.writer.transport.get_write_buffer_size():
                await asyncio.sleep(0.01)
            assert (now() - start) * 960 < 1.35 * 1182


@pytest.mark.parametrize("line_baud", [9600, 115200, None])
@virtual_time
async def test_a_modem_with_a_small_buffer(line_baud):
    modem = Channel(baud=9600, delay=0.05, buffer_bytes=512)
    async with connect(modem, config=LinkConfig(line_baud=line_baud)) as pair:
        await transfer(pair.a, pair.b, noise(30_000))
        assert (pair.a.injected.bytes_dropped == 0) == (line_baud == 9600)
        assert now() < 2.5 * 30_000 / 960


@virtual_time
async def test_an_outage_causes_polls_and_no_storm():
    async with connect(Channel(Outage(2, 25), **SERIAL)) as pair:
        moving = asyncio.create_task(transfer(pair.a, pair.b, noise(100_000)))
        await asyncio.sleep(3)
        before = pair.a.stats
        await asyncio.sleep(21)
        assert pair.a.stats.frames_resent == before.frames_resent
        assert pair.a.stats.wire_bytes_sent - before.wire_bytes_sent < 1500
        await moving


@virtual_time
async def test_a_paused_reader_stops_the_sender_for_as_long_as_it_likes():
    data = noise(1_000_000)
    async with connect(
        Channel(BitFlips(1e-3), delay=0.01), config=LinkConfig(window_bytes=8192)
    ) as pair:
        pair.b.writer.transport.pause_reading()
        sending = asyncio.create_task(send(pair.a.writer, data))
        await asyncio.sleep(600)
        assert pair.b.stats.bytes_received == 8192
        assert pair.a.writer.transport.get_write_buffer_size() <= 65536 + 16384
        assert pair.a.stats.wire_bytes_sent < 40_000
        pair.b.writer.transport.resume_reading()
        assert await pair.b.reader.read() == data
        await sending


@pytest.mark.slow
@virtual_time
async def test_long_packet_numbers_wrap():
    config = LinkConfig(max_payload=1, short_frames=False)
    async with connect(Channel(LoseChunks(0.001)), config=config) as pair:
        await transfer(pair.a, pair.b, noise(2**16 + 500))
        assert pair.a.stats.frames_resent > 0


# Half duplex and echo


@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize("baud", [1200, pytest.param(115200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("echo", [False, True])
@virtual_time
async def test_half_duplex_ends_take_turns(baud, told, echo):
    config = LinkConfig(half_duplex=True, line_baud=baud if told else None)
    radio = Channel(BitFlips(1e-4), baud=baud, delay=0.02)
    async with connect(radio, config=config, half_duplex=True, echo=echo) as pair:
        await both_ways(pair, 3 * baud)
        assert now() < 1.6 * 60  # the payload alone takes 60 s
        assert (pair.a.stats.frames_echoed > 0) == echo


@virtual_time
async def test_half_duplex_requests_and_idling_when_only_one_end_asks_for_it():
    radio, asks = Channel(baud=9600, delay=0.02), LinkConfig(half_duplex=True)
    async with connect(radio, config_b=asks, half_duplex=True) as pair:
        await asyncio.sleep(600)
        assert pair.a.busy_seconds < 12
        for i in range(50):
            for source, sink in (pair.a, pair.b), (pair.b, pair.a):
                source.writer.write(noise(20, i))
                assert await sink.reader.readexactly(20) == noise(20, i)
        assert now() - 600 < 50 * 0.4


@virtual_time
async def test_half_duplex_keeps_polling_after_a_long_turn_is_lost():
    radio = {"baud": 9600, "delay": 0.3}
    config = LinkConfig(half_duplex=True)
    async with connect(Channel(**radio), config=config, half_duplex=True) as pair:
        pair.a.writer.write(noise(100_000))
        await asyncio.sleep(20)
        pair.a.set_channel(Channel(Outage(0), **radio))
        await asyncio.sleep(8)
        before = pair.a.stats.frames_sent
        await asyncio.sleep(15)
        assert pair.a.stats.frames_sent - before >= 4


@virtual_time
async def test_an_echo_alone_is_no_peer():
    async with connect(Channel(Outage(0)), echo=True) as pair:
        with pytest.raises(LinkTimeoutError, match="only an echo"):
            await pair.a.reader.read()


# Beginning and ending


@virtual_time
async def test_an_end_may_wait_long_for_the_other():
    async with connect(Channel(Outage(0, 3600)), config=LinkConfig(connect_timeout=None)) as pair:
        await both_ways(pair, 100)


@virtual_time
async def test_a_silent_peer_times_out():
    async with connect(Channel(Outage(0)), config=LinkConfig(connect_timeout=7)) as pair:
        with pytest.raises(LinkTimeoutError, match="no answer in 7 s"):
            await pair.a.writer.transport.wait_connected()
        assert now() == 7


@pytest.mark.parametrize(
    ("heard", "cause"),
    [(noise(4096), "no hamlink frame in 4,096 bytes; check the baud"), (b"login: ", "'login: '")],
    ids=["garbage", "text"],
)
@virtual_time
async def test_a_peer_that_is_not_hamlink_is_named(heard, cause):
    async with connect(Channel(InsertAt(0, heard), DropAt(0, 10**6))) as pair:
        with pytest.raises(HandshakeError, match=cause):
            await pair.b.reader.read()


@pytest.mark.parametrize("busy", [False, True])
@virtual_time
async def test_a_dead_line_is_noticed_within_the_timeout(busy):
    config = LinkConfig(peer_timeout=10)
    async with connect(Channel(Outage(100), **SERIAL), config=config) as pair:
        if busy:
            pair.a.writer.write(noise(2_000_000))
        for end in pair.b, pair.a:
            _, error = await read_until_error(end.reader, LinkTimeoutError)
            assert "not answered for 10 s" in str(error)
            assert 100 < now() <= 110


@virtual_time
async def test_a_frame_may_take_longer_than_the_timeout():
    async with connect(Channel(baud=1200), config=LinkConfig(peer_timeout=8)) as pair:
        await transfer(pair.a, pair.b, noise(5000))


@virtual_time
async def test_a_fixed_code_that_cannot_get_through_says_so():
    async with connect(
        Channel(BitFlips(1e-2), **SERIAL), config=LinkConfig(adaptive=False)
    ) as pair:
        pair.a.writer.write(noise(5000))
        with pytest.raises(LinkTimeoutError, match="stronger code; 5,000 bytes may not"):
            await close(pair.a.writer)


@virtual_time
async def test_a_restart_resets_the_old_stream_and_a_new_one_begins():
    async with connect(Channel(**SERIAL)) as pair:
        pair.a.writer.write(b"o" * 100_000)
        await asyncio.sleep(1)
        pair.a.restart()
        pair.a.writer.write(b"new")
        received, error = await read_until_error(pair.b.reader, LinkResetError)
        assert (set(received), str(error)) == (set(b"o"), "the peer restarted")
        assert now() < 3
        pair.b.restart()
        pair.a.writer.write_eof()
        assert await pair.b.reader.read() == b"new"


@pytest.mark.parametrize("offset", [0, 61, 3000])
@virtual_time
async def test_an_old_session_out_of_a_buffer_changes_nothing(offset):
    writes = json.loads((DATA / "sessions.json").read_text())["reliable"]["writes"]
    old = b"".join(bytes.fromhex(write["wire"]) for write in writes)
    async with connect(Channel(InsertAt(offset, old), seed=9, **SERIAL)) as pair:
        await both_ways(pair, 20_000)


@virtual_time
async def test_half_close_leaves_the_other_way_open():
    async with connect(Channel(**SERIAL)) as pair:
        await transfer(pair.a, pair.b, b"question")
        await asyncio.sleep(300)
        await transfer(pair.b, pair.a, b"answer")


@virtual_time
async def test_close_delivers_first_on_a_slow_noisy_line():
    async with connect(Channel(BitFlips(1e-3), baud=9600)) as pair:
        pair.a.writer.write(noise(65536))
        await close(pair.a.writer)
        assert await pair.b.reader.read() == noise(65536)
        await asyncio.sleep(300)
        await close(pair.b.writer)


@virtual_time
async def test_a_close_that_cannot_deliver_is_an_error():
    async with connect(Channel(Outage(1), **SERIAL)) as pair:
        pair.a.writer.write(noise(65536))
        with pytest.raises(LinkTimeoutError, match="bytes may not have been delivered"):
            await close(pair.a.writer)


@virtual_time
async def test_a_close_with_nothing_to_say_does_not_wait_long_for_a_peer():
    async with connect(Channel(Outage(0)), config=LinkConfig(connect_timeout=None)) as pair:
        await close(pair.a.writer)
        assert now() == 5


@pytest.mark.parametrize("line", [{"delay": 1.1}, {"delay": 2, "baud": 300}], ids=str)
@virtual_time
async def test_an_empty_stream_ends_cleanly_on_a_slow_line(line):
    async with connect(Channel(**line)) as pair:
        await close(pair.a.writer)
        assert await pair.b.reader.read() == b""


@virtual_time
async def test_an_empty_stream_that_cannot_be_ended_is_an_error():
    config = LinkConfig(connect_timeout=None)
    async with connect(Channel(Outage(0)), Channel(), config=config) as pair:
        with pytest.raises(HandshakeError, match="not hear this end"):
            await close(pair.a.writer)
    async with connect(Channel(Outage(0))) as pair:
        pair.a.writer.write_eof()
        with pytest.raises(LinkTimeoutError):
            await close(pair.a.writer)


@pytest.mark.parametrize("host_writes", [b"", b"from the host"])
@pytest.mark.parametrize("first_life", [0, 10, 5000])
@virtual_time
async def test_a_reboot_with_the_same_id_is_a_restart(first_life, host_writes):
    async with connect(Channel(**SERIAL)) as pair:
        await asyncio.sleep(0.001)
        reboot_with_the_same_id(pair.a)
        pair.a.writer.write(b"o" * first_life)
        pair.b.writer.write(host_writes)
        await asyncio.sleep(5)
        reboot_with_the_same_id(pair.a)
        pair.a.writer.write(b"n" * 10_000)
        received, error = await read_until_error(pair.b.reader, LinkResetError)
        assert (received, str(error)) == (b"o" * first_life, "the peer restarted")
        assert now() < 5.1
        pair.b.restart()
        assert await pair.b.reader.readexactly(10_000) == b"n" * 10_000


@pytest.mark.parametrize("lost_hello", [False, True])
@pytest.mark.parametrize("seed", range(10))
@virtual_time
async def test_a_reboot_while_old_hellos_are_under_way_is_never_spliced(seed, lost_hello):
    slow = Channel(delay=2, seed=seed)
    async with connect(slow) as pair:
        reboot_with_the_same_id(pair.a)
        pair.a.writer.write(b"o" * 10)
        await asyncio.sleep(4.1 + seed / 10)
        pair.a.set_channel(Channel(DropAt(0, 61 * lost_hello + 1), delay=2))
        reboot_with_the_same_id(pair.a)
        pair.a.writer.write(b"n" * 5000)
        pair.a.writer.write_eof()
        received, _ = await read_until_error(pair.b.reader, LinkResetError)
        assert b"n" not in received


@pytest.mark.parametrize("pause", [0.13, 5])
@virtual_time
async def test_writing_to_a_peer_that_has_closed_is_an_error(pause):
    async with connect(Channel(**SERIAL)) as pair:
        pair.a.writer.write(noise(10_000))
        pair.a.writer.close()
        await asyncio.sleep(pause)
        pair.b.writer.write(b"too late")
        assert await pair.b.reader.read() == noise(10_000)
        with pytest.raises(LinkResetError, match="closed the link"):
            await close(pair.b.writer)


@virtual_time
async def test_abort_is_an_error_at_the_far_end():
    async with connect(Channel(**SERIAL)) as pair:
        pair.a.writer.write(noise(100_000))
        await asyncio.sleep(1)
        pair.a.writer.transport.abort()
        await pair.a.writer.wait_closed()
        received, error = await read_until_error(pair.b.reader, LinkResetError)
        assert noise(100_000).startswith(received)
        assert "aborted" in str(error)
