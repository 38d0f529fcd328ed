import asyncio
from dataclasses import replace

import pytest

from hamlink import DataLossError, HandshakeError, LinkConfig, LinkResetError
from hamlink.testing import BitFlips, Channel, DropAt, InsertAt, Outage, connect, virtual_time

from ..support import close, noise, now, read_until_error, reboot_with_the_same_id, send, transfer

FEC = LinkConfig(reliable=False)
SKIP = replace(FEC, on_loss="skip")
DEAD = Channel(Outage(0))
THIRD_FRAME = Channel(DropAt(2500, 500))


@virtual_time
async def test_it_needs_no_return_path_and_counts_every_flip():
    async with connect(Channel(BitFlips(2e-5)), DEAD, config=FEC) as pair:
        await transfer(pair.a, pair.b, noise(300_000))
        await close(pair.a.writer)
        stats = pair.b.stats
        assert stats.bits_corrected + stats.marker_errors == pair.a.injected.bits_flipped > 30
        assert (stats.bytes_received, stats.wire_bytes_received) == (
            pair.a.stats.bytes_sent,
            pair.a.stats.wire_bytes_sent,
        )


@virtual_time
async def test_small_writes_share_a_frame_and_one_that_fits_is_not_split():
    async with connect(config=FEC) as pair:
        for _ in range(100):
            pair.a.writer.write(b"x")
        await pair.b.reader.readexactly(100)
        assert pair.a.stats.frames_sent == 1
        for size in 600, 600, 600, 1024:
            pair.a.writer.write(bytes(size))
        await pair.b.reader.readexactly(2824)
        assert pair.a.stats.frames_sent == 5


@virtual_time
async def test_one_byte_leaves_at_once():
    async with connect(Channel(baud=9600), config=FEC) as pair:
        pair.a.writer.write(b"!")
        assert await pair.b.reader.read(1) == b"!"
        assert now() < 60 / 960


@virtual_time
async def test_a_gap_is_an_error_after_the_good_bytes():
    data = noise(5000)
    async with connect(THIRD_FRAME, config=FEC) as pair:
        await send(pair.a.writer, data)
        await asyncio.sleep(1)
        received, error = await read_until_error(pair.b.reader, DataLossError)
        assert (received, str(error)) == (data[:2048], "lost 1 frame after 2,048 good bytes")


@virtual_time
async def test_a_gap_can_be_counted_and_skipped():
    data = noise(5000)
    async with connect(THIRD_FRAME, config=SKIP) as pair:
        await send(pair.a.writer, data)
        assert await pair.b.reader.read() == data[:2048] + data[3072:]
        assert pair.b.stats.frames_lost == 1


@virtual_time
async def test_joining_late_is_a_gap():
    async with connect(Channel(DropAt(0, 1500)), config=FEC) as pair:
        await send(pair.a.writer, noise(5000))
        with pytest.raises(DataLossError, match="lost 2 frames after 0 good"):
            await pair.b.reader.read(1)


@virtual_time
async def test_a_lost_end_shows_after_the_idle_timeout():
    config = replace(FEC, idle_timeout=5)
    async with connect(Channel(DropAt(1191, 99)), config=config) as pair:
        await asyncio.sleep(100)  # a stream that has not begun may be silent
        await send(pair.a.writer, noise(1024))
        received, error = await read_until_error(pair.b.reader, DataLossError)
        assert (received, now()) == (noise(1024), 105)
        assert "end of the stream is missing: 5 s of silence" in str(error)


@virtual_time
async def test_a_slow_reader_holds_the_sender_back_and_is_not_taken_for_silence():
    config, data = replace(FEC, idle_timeout=5, window_bytes=4096), noise(6_000_000)
    async with connect(config=config) as pair:
        sending = asyncio.create_task(send(pair.a.writer, data))
        await asyncio.sleep(60)
        assert not sending.done()
        assert pair.b.stats.bytes_received < 300_000
        assert await pair.b.reader.read() == data


@pytest.mark.parametrize("how", ["restart", "abort"])
@virtual_time
async def test_a_sender_that_starts_again_never_passes_for_the_old_stream(how):
    async with connect(config=FEC) as pair:
        pair.a.writer.write(b"old")
        await asyncio.sleep(1)
        if how == "abort":
            pair.a.writer.transport.abort()
            await asyncio.sleep(1)
        pair.a.restart()
        pair.a.writer.write(b"new")
        received, error = await read_until_error(pair.b.reader, LinkResetError)
        assert received == b"old"
        assert how in str(error)


@virtual_time
async def test_with_skip_a_restart_is_counted():
    async with connect(config=SKIP) as pair:
        pair.a.writer.write(b"old")
        await asyncio.sleep(1)
        pair.a.restart()
        await send(pair.a.writer, b"new")
        assert (await pair.b.reader.read(), pair.b.stats.frames_lost) == (b"oldnew", 1)


@virtual_time
async def test_boot_text_an_echo_and_other_settings_do_no_harm():
    other = replace(FEC, data_bits=5, parity="odd", extended=False, max_payload=16000)
    async with connect(
        Channel(InsertAt(0, b"booting\r\n")), config=FEC, config_b=other, echo=True
    ) as pair:
        await transfer(pair.a, pair.b, noise(3000))
        await transfer(pair.b, pair.a, noise(20_000))
        assert (pair.b.stats.bytes_skipped, pair.a.stats.frames_echoed) == (9, 4)


@virtual_time
async def test_close_waits_until_a_slow_line_has_carried_everything():
    config, data = replace(FEC, line_baud=9600), noise(65536)
    async with connect(Channel(baud=9600, buffer_bytes=512), config=config) as pair:
        pair.a.writer.write(data)
        await close(pair.a.writer)
        assert now() == pytest.approx(pair.a.busy_seconds)
        assert await pair.b.reader.read() == data


@virtual_time
async def test_each_end_learns_that_the_other_is_in_the_other_mode():
    async with connect(config=FEC, config_b=LinkConfig()) as pair:
        with pytest.raises(HandshakeError, match="peer runs a reliable link"):
            await pair.a.reader.read()
        with pytest.raises(HandshakeError, match="peer is FEC-only"):
            await pair.b.reader.read()
        assert now() < 1


@virtual_time
async def test_an_abort_is_not_answered():
    async with connect(config=FEC) as pair:
        pair.a.writer.transport.abort()
        await read_until_error(pair.b.reader, LinkResetError)
        assert pair.b.stats.frames_sent == 0


@virtual_time
async def test_a_stream_after_the_end_is_not_dropped_in_silence():
    async with connect(config=FEC) as pair:
        await transfer(pair.a, pair.b, b"first")
        pair.a.restart()
        pair.a.writer.write(b"second")
        with pytest.raises(DataLossError, match="another stream began"):
            await pair.b.writer.wait_closed()


@pytest.mark.parametrize(
    ("channel", "peer", "error"),
    [(Channel(), LinkConfig(), HandshakeError), (THIRD_FRAME, FEC, LinkResetError)],
)
@virtual_time
async def test_a_close_fails_if_the_peer_says_it_is_not_listening(channel, peer, error):
    async with connect(channel, config=replace(FEC, line_baud=9600), config_b=peer) as pair:
        pair.a.writer.write(noise(20_000))
        with pytest.raises(error):
            await close(pair.a.writer)


@virtual_time
async def test_its_own_echo_does_not_keep_a_silent_stream_alive():
    async with connect(config=replace(FEC, idle_timeout=5), echo=True) as pair:
        pair.a.writer.write(b"last words")
        for _ in range(10):
            pair.b.writer.write(b"anyone?")
            await asyncio.sleep(1)
        assert isinstance(pair.b.reader.exception(), DataLossError)


@pytest.mark.parametrize("config", [FEC, SKIP], ids=["error", "skip"])
@virtual_time
async def test_a_sender_that_reboots_with_the_same_id_is_not_spliced(config):
    async with connect(config=config) as pair:
        for life, size in enumerate([3000, 5000]):
            reboot_with_the_same_id(pair.a)
            pair.a.writer.write(noise(size, life))
            await asyncio.sleep(1)
        if config is SKIP:
            assert await pair.b.reader.readexactly(8000) == noise(3000) + noise(5000, 1)
        else:
            assert (await read_until_error(pair.b.reader, LinkResetError))[0] == noise(3000)
        assert pair.b.stats.frames_lost == 1
