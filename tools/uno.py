#!/usr/bin/env python3
"""Run an Arduino sketch on an emulated Uno, whose serial port becomes a pty. Enter resets it."""

import argparse
import asyncio
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest
from report import from_tests

from hamlink.aio.pty import Pty

STEP_SECONDS = 0.002
MOST_WAITING_BYTES = 4096  # beyond this, what nobody takes is lost, as on a wire


class Port(asyncio.Protocol):
    def __init__(self, waiting: bytearray) -> None:
        self._waiting = waiting

    def data_received(self, data: bytes) -> None:
        self._waiting += data[:MOST_WAITING_BYTES]


async def emulate(sketch: Path, port: Path) -> None:
    image = from_tests("firmware.builds").sketch_of(sketch.read_text())
    loop = asyncio.get_running_loop()
    with from_tests("firmware.boards").Avr(image) as board:

        def on_enter() -> None:
            if sys.stdin.readline():
                board.reset()
            else:
                loop.remove_reader(0)

        with suppress(OSError):  # a file, or /dev/null, cannot be waited on
            loop.add_reader(0, on_enter)
        with closing(await Pty.open(Port(board.input), port)) as pty:
            print(f"running {sketch} at 115200 baud on {port}", flush=True)
            while True:
                next_at = loop.time() + STEP_SECONDS
                sent = board.run(STEP_SECONDS)
                if pty.get_write_buffer_size() < MOST_WAITING_BYTES:
                    pty.write(sent)
                await asyncio.sleep(max(0, next_at - loop.time()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sketch", type=Path)
    parser.add_argument("port", type=Path, help="where to put a link to the pty")
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(emulate(**vars(parser.parse_args())))
    except (AssertionError, OSError, pytest.skip.Exception) as error:  # as the tests' builds fail
        sys.exit(str(error))
