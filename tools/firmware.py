#!/usr/bin/env python3
"""The C end's size and speed. It needs what .ci/run installs, and Debian's libliquid-dev."""

import asyncio
import subprocess
from itertools import zip_longest
from math import inf
from pathlib import Path
from random import Random

from report import from_tests, main, table, target

from hamlink import LinkConfig, open_serial_connection
from hamlink.testing import BitFlips, Channel, UartNoise, lossy_ptys, run

builds, boards = from_tests("firmware.builds"), from_tests("firmware.boards")
BENCH = Path(__file__).parent / "c_bench.c"
CYCLES_PER_BYTE = 1389  # of a 16 MHz Uno at 115200 baud


async def echo(image: Path, *faults: object, half_duplex: bool = False) -> tuple[float, int, int]:
    """Bytes a second each way, frames that the host resent, and the board's stack."""
    data, config = Random(1).randbytes(10_000), LinkConfig(half_duplex=half_duplex)
    async with boards.avr_and_host(image, *faults, config=config) as (host, board):
        host.writer.write(data)
        assert await host.reader.readexactly(len(data)) == data
        seconds = asyncio.get_running_loop().time()
        return len(data) / seconds, host.stats.frames_resent, board.stack_bytes


async def microbit_stack() -> int:
    data = Random(1).randbytes(3000)
    async with lossy_ptys(Channel(BitFlips(3e-3))) as line:
        with boards.microbit(line.paths[1]) as board:
            reader, writer = await open_serial_connection(line.paths[0])
            writer.write(data)
            writer.write_eof()
            assert await reader.read() == data
            writer.close()
            await writer.wait_closed()
            return int(board.stack_bytes)


def sizes() -> None:
    def row(
        name: str, image: Path, stack: object = "", limits: tuple[int, ...] = ()
    ) -> list[object]:
        pairs = zip_longest(builds.sizes(image), limits, fillvalue=inf)
        return [name, *(target(f"{size:,}", size <= limit) for size, limit in pairs), stack]

    def stack_of(image: Path) -> int:
        return run(echo(image, BitFlips(3e-3)))[2]

    avr, sketch = builds.avr_image(), builds.sketch("Echo")
    table(
        "Whole programs, in bytes",
        ["program", "flash", "static RAM", "stack"],
        [
            row("echo, ATmega328P", avr, stack_of(avr), (10_600, 870)),
            row("the same without `-flto`", builds.avr_image(flags=builds.NO_LTO)),
            row(
                "echo, Cortex-M0", builds.microbit_image(), asyncio.run(microbit_stack()), (9_000,)
            ),
            row("the same without `-flto`", builds.microbit_image(builds.NO_LTO), "", (9_000,)),
            row("the Echo sketch, with Arduino's core", sketch, stack_of(sketch)),
            row("the Sensor sketch, with layers", builds.sketch("Sensor")),
        ],
    )


def uno() -> None:
    prompt = builds.sketch("Echo")
    slow = builds.sketch("Echo", ("hamlink.poll();", "hamlink.poll(); delay(20);"))
    runs = {
        "clean": lambda: echo(prompt),
        "clean, with `delay(20)`": lambda: echo(slow),
        "clean, half duplex": lambda: echo(prompt, half_duplex=True),
        "1e-3": lambda: echo(prompt, BitFlips(1e-3)),
        "1e-3 on a UART": lambda: echo(prompt, UartNoise(1e-3)),
        "3e-3": lambda: echo(prompt, BitFlips(3e-3)),
        "1e-2": lambda: echo(prompt, BitFlips(1e-2)),
    }

    def row(name: str) -> list[str]:
        rate, resent, _ = run(runs[name]())
        return [name, f"{rate:,.0f}", target(str(resent), not resent or "clean" not in name)]

    headings = ["line", "bytes a second, each way", "frames that the host resent"]
    table("The Echo sketch at 115200 baud, for 10,000 bytes", headings, map(row, runs))


def cycles() -> None:
    with boards.Avr(builds.avr_image(BENCH)) as board:
        lines = [line.split("\t") for line in board.run(0.2).decode().splitlines()]
    rows = ([label, target(count, int(count) < CYCLES_PER_BYTE)] for label, count in lines)
    table("An ATmega328P, on a full frame", ["", "cycles a wire byte"], rows)


def host() -> None:
    bench = builds.build("bench", ["cc"], "-O2", *builds.LIBRARY, BENCH, "-lliquid")
    numbers = list(map(int, subprocess.check_output([bench]).split()))

    def row(at: int) -> list[object]:
        times = numbers[at + 1 : at + 8 : 2]
        cells = [target(f"{a:,} / {b:,}", a < b) for a, b in (times[:2], times[2:])]
        return [numbers[at], *cells]

    headings = ["payload", "encode", "find and decode"]
    table(
        "Nanoseconds a frame: hamlink / liquid-dsp", headings, map(row, range(0, len(numbers), 8))
    )


if __name__ == "__main__":
    main(__doc__, sizes, uno, cycles, host)
