"""The examples, as real programs: on the host, and on emulated boards."""

import asyncio
import re
import shutil
import socket
import subprocess
import sys

import pytest

import hamlink
from hamlink import LinkConfig, LinkResetError
from hamlink.testing import BitFlips, virtual_time

from ..cli.conftest import cable, start, wait_for  # noqa: F401
from ..cli.conftest import hamlink as command
from ..support import ROOT, close, noise, now, read_until_error, send, stats, transfer
from . import builds
from .boards import Avr, avr_and_host, microbit


async def test_the_posix_echo_passes_the_end_on_and_serves_the_next_session():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        echo = await asyncio.create_subprocess_exec(
            builds.posix_echo(), stdin=theirs, stdout=theirs
        )
        reader, writer = await hamlink.open_connection(sock=ours.dup())
        writer.write(noise(50_000))
        writer.write_eof()
        assert await reader.read() == noise(50_000)
        await close(writer)
        reader, writer = await hamlink.open_connection(sock=ours.dup())
        writer.write_eof()
        assert await reader.read() == b""
        await close(writer)
    assert await echo.wait() == 0


def test_the_posix_echo_behind_a_bridge_on_a_noisy_line(cable):  # noqa: F811
    _, a, b = cable("--ber", "1e-3")
    with open(b.removeprefix("serial://").partition("?")[0], "r+b", buffering=0) as port:
        echo = subprocess.Popen(builds.posix_echo(), stdin=port, stdout=port)
    try:
        result = command("bridge", "--link", a, "--plain", "-", input=noise(20_000))
        assert result.stdout == noise(20_000)
    finally:
        echo.kill()
        echo.wait()


@pytest.mark.slow
def test_the_fuzzer_finds_nothing_in_a_short_run(tmp_path):
    fuzzing = [builds.fuzzer(), "-seed=1", "-runs=20000", "-timeout=10"]
    subprocess.run(fuzzing, cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.slow
def test_the_cmake_target_builds_the_posix_echo(tmp_path):
    builds.need("cmake")
    subprocess.run(["cmake", "-S", builds.FIRMWARE, "-B", tmp_path], check=True)
    subprocess.run(["cmake", "--build", tmp_path], check=True)
    assert shutil.which(tmp_path / "hamlink_echo")


@pytest.mark.slow
def test_the_sizes_of_whole_programs():
    flash, ram = builds.sizes(builds.avr_image())
    assert flash <= 10_600
    assert ram <= 870
    assert builds.sizes(builds.microbit_image())[0] <= 9_000
    assert builds.sizes(builds.microbit_image(builds.NO_LTO))[0] <= 9_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "least_rate"),
    [
        (lambda: builds.sketch("Echo"), 4000),
        (lambda: builds.sketch("Echo", ("hamlink.poll();", "hamlink.poll(); delay(20);")), 700),
        (builds.avr_image, 3500),
    ],
    ids=["sketch", "sketch with a delay", "bare metal"],
)
@virtual_time
async def test_an_uno_resends_nothing_on_a_clean_line(program, least_rate):
    async with avr_and_host(program()) as (host, _):
        await transfer(host, host, data := noise(least_rate))
        assert now() < 1.3
        assert (host.stats.frames_resent, host.stats.frames_lost) == (0, 0)
        assert host.stats.bytes_received == len(data)


@pytest.mark.slow
@pytest.mark.parametrize("half_duplex", [False, True])
@virtual_time
async def test_an_uno_on_a_noisy_line_with_a_reboot(half_duplex):
    config = LinkConfig(half_duplex=half_duplex)
    async with avr_and_host(builds.sketch("Echo"), BitFlips(1e-3), config=config) as (host, board):
        host.writer.write(noise(9000))
        assert await host.reader.readexactly(1000) == noise(9000)[:1000]
        board.reset()
        rest, error = await read_until_error(host.reader, LinkResetError)
        assert noise(9000)[1000:].startswith(rest)
        assert "restarted" in str(error)
        host.restart()
        await transfer(host, host, noise(1500, seed=1))
        assert host.stats.bits_corrected > 5


@pytest.mark.slow
@pytest.mark.parametrize("depth", [0, 13])
def test_the_sensor_sketch(depth):
    with Avr(builds.sketch("Sensor", ("Depth = 13", f"Depth = {depth}"))) as board:
        first = board.run(0.5)
        board.reset()
        wire = first + board.run(0.5)
    result = command("decode", "--salvage", input=wire, status=1)
    numbers = [int(line.split()[0]) for line in result.stdout.splitlines()]
    assert numbers in ([*range(4)] * 2, [*range(5)] * 2)
    assert b"a new stream begins" in result.stderr


@pytest.mark.slow
async def test_a_cortex_m0_on_a_noisy_line_with_a_reboot(cable):  # noqa: F811
    _, a, b = (
        str(end).removeprefix("serial://").partition("?")[0] for end in cable("--ber", "1e-3")
    )
    with microbit(b) as board:
        reader, writer = await hamlink.open_serial_connection(a, baudrate=115200)
        writer.write(noise(60_000))
        assert await reader.readexactly(2000) == noise(60_000)[:2000]
        board.reset()
        rest, _ = await read_until_error(reader, LinkResetError)
        assert noise(60_000)[2000:].startswith(rest)
        await asyncio.gather(close(writer), return_exceptions=True)

        reader, writer = await hamlink.open_serial_connection(a, baudrate=115200)
        writer.write(noise(4000, seed=1))
        writer.write_eof()
        assert await reader.read() == noise(4000, seed=1)
        assert stats(writer).bits_corrected > 10
        await close(writer)
        assert 0 < board.stack_bytes < 1024


@pytest.mark.slow
def test_the_sketch_in_the_guide_talks_to_a_bridge(start, tmp_path):  # noqa: F811
    text = re.search(r"```cpp\n(.*?)```", (ROOT / "docs/firmware.md").read_text(), re.DOTALL)[1]
    (tmp_path / "Led.ino").write_text(text)
    builds.sketch_of(text)
    uno = start(
        tmp_path / "Led.ino", tmp_path / "uno", program=[sys.executable, ROOT / "tools/uno.py"]
    )
    wait_for(lambda: uno.stdout or uno.stderr)
    for word in b"on", b"off":
        result = command("bridge", "--link", tmp_path / "uno", "--plain", "-", input=word + b"\n")
        assert result.stdout == b"the LED is %s\r\n" % word


def sketch_with(loop, setup="hamlink.begin(115200);"):
    head = "#include <HamlinkStream.h>\nHamlinkStream<> hamlink(Serial);\n"
    return builds.sketch_of(
        f"{head}void setup() {{ Serial.begin(115200); {setup} }}\nvoid loop() {{ {loop} }}"
    )


@pytest.mark.slow
@virtual_time
async def test_a_sketch_that_never_polls_and_leaves_a_byte_serves_the_next_peer():
    loop = "while (hamlink.available() < 2) {} hamlink.read(); hamlink.write(hamlink.read());"
    async with avr_and_host(sketch_with(loop)) as (host, _):
        for request in b"ab\n", b"cd":
            await send(host.writer, request)
            assert await asyncio.wait_for(host.reader.read(), 5) == request[1:2]
            await close(host.writer)
            host.restart()


@pytest.mark.slow
@virtual_time
async def test_a_logger_gives_a_late_peer_no_old_or_torn_line():
    loop = "static long n = 10000; hamlink.poll(); hamlink.println(n++); delay(2);"
    async with avr_and_host(sketch_with(loop)) as (host, _):
        host._unplug()
        await asyncio.sleep(0.5)
        host.restart()
        numbers = [int(await host.reader.readline()) for _ in range(40)]
        assert 10_100 < numbers[0] < 11_000
        assert numbers == [*range(numbers[0], numbers[0] + 40)]


@pytest.mark.slow
@virtual_time
async def test_a_slow_loop_on_a_bus_that_echoes():
    setup = """hamlink_config config = hamlink.defaults(115200); config.half_duplex = true;
        config.set_driver = [](void *, bool) { Serial.flush(); }; hamlink.begin(config);"""
    loop = "hamlink.poll(); while (hamlink.available()) hamlink.write(hamlink.read()); delay(100);"
    async with avr_and_host(sketch_with(loop, setup), echo=True) as (host, _):
        host.writer.write(noise(200))
        assert await asyncio.wait_for(host.reader.readexactly(200), 3) == noise(200)


@pytest.mark.slow
@virtual_time
async def test_an_echo_that_waits_for_a_paused_host_is_not_ended_early():
    config = LinkConfig(window_bytes=16)
    async with avr_and_host(builds.sketch("Echo"), config=config) as (host, _):
        host.writer.transport.pause_reading()
        await send(host.writer, noise(200))
        await asyncio.sleep(3)
        host.writer.transport.resume_reading()
        assert await host.reader.read() == noise(200)


@pytest.mark.slow
@pytest.mark.parametrize(
    "loop",
    [
        "while (!hamlink) {} while (hamlink.availableForWrite() < 8) {} hamlink.write(0);",
        "hamlink.write(0); hamlink.flush(); delay(2);",
    ],
    ids=["waits for room", "flushes"],
)
@virtual_time
async def test_a_sketch_that_only_writes_keeps_the_link_going(loop):
    async with avr_and_host(sketch_with(loop)) as (host, _):
        assert await asyncio.wait_for(host.reader.readexactly(200), 5) == bytes(200)


@pytest.mark.slow
@virtual_time
async def test_the_answer_after_a_read_that_timed_out_goes_to_the_asker():
    loop = "hamlink.poll(); if (hamlink.available()) hamlink.print(hamlink.readString());"
    setup = "hamlink.begin(115200); hamlink.setTimeout(2500);"
    async with avr_and_host(sketch_with(loop, setup)) as (host, _):
        await send(host.writer, b"on")
        assert await host.reader.read() == b"on"
