import asyncio
import subprocess
import sys

import pytest

from hamlink import LinkConfig
from hamlink.testing import BitFlips, Channel, FlipAt, Outage, connect, run, virtual_time
from hamlink.testing.measure import simulate_transfer

from ..support import noise, now


@virtual_time
async def test_a_bare_pair_shows_the_faults_the_rate_and_the_delay(hamlink_pair):
    channel = Channel(FlipAt(2), baud=9600, delay=0.5)
    async with hamlink_pair(channel, Channel(), bare=True) as pair:
        pair.a.writer.write(b"a" * 960)
        pair.a.writer.write_eof()
        assert await pair.b.reader.read() == b"A" + b"a" * 959
        assert now() == pytest.approx(1.5)
        pair.b.writer.write(b"clean")
        assert await pair.a.reader.read(5) == b"clean"


async def test_the_fixture_works_on_an_ordinary_loop_too(hamlink_pair):
    async with hamlink_pair(Channel(BitFlips(1e-3))) as pair:
        pair.a.writer.write(noise(9999))
        assert await pair.b.reader.readexactly(9999) == noise(9999)


@virtual_time
async def test_a_cut_line():
    async with connect(Channel(Outage(1.5, 3.5)), bare=True) as pair:
        for second in b"012345":
            pair.a.writer.write(bytes([second]))
            await asyncio.sleep(1)
        assert await pair.b.reader.read(9) == b"0145"


@virtual_time
async def test_half_duplex_ends_that_talk_at_once_hear_nothing_but_their_echo():
    async with connect(Channel(baud=9600), bare=True, half_duplex=True, echo=True) as pair:
        pair.a.writer.write(b"aaaa")
        pair.b.writer.write(b"bbbb")
        await asyncio.sleep(1)
        pair.a.writer.write(b"!")
        await asyncio.sleep(1)
        assert await pair.b.reader.read(99) == b"bbbb!"


def test_a_run_is_the_same_every_time():
    channel = Channel(BitFlips(3e-3), baud=9600, seed=4)
    first, second = (simulate_transfer(channel, LinkConfig(), 20_000) for _ in range(2))
    assert first == second


def test_a_deadlock_is_an_error_and_no_hang():
    async def stuck():
        await asyncio.Event().wait()

    with pytest.raises(RuntimeError, match="deadlock"):
        run(stuck())


def test_a_failing_test_reports_what_was_injected(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        "from hamlink.testing import Channel, FlipAt, virtual_time\n"
        "@virtual_time\n"
        "async def test_it(hamlink_pair):\n"
        "    async with hamlink_pair(Channel(FlipAt(0)), bare=True) as pair:\n"
        "        pair.a.writer.write(b'x')\n"
        "        assert await pair.b.reader.read(1) == b'x'\n"
    )
    result = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True)
    assert b"1 failed" in result.stdout
    assert b"a to b: Injected(bytes_in=1, bytes_out=1, bits_flipped=1" in result.stdout


@virtual_time
async def test_a_bare_end_restarts_without_a_word():
    async with connect(bare=True) as pair:
        pair.a.writer.write(b"old ")
        pair.a.restart()
        pair.a.writer.write(b"new")
        assert await pair.b.reader.readexactly(7) == b"old new"
