"""Emulated boards: an Uno in simavr, in virtual time, and a micro:bit in QEMU, in real time."""

import asyncio
import re
import struct
import subprocess
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace

from hamlink import LinkConfig
from hamlink.testing import Channel

from . import builds
from .device import line_with

BAUD = 115200
_STEP_SECONDS = 0.0005


class Avr:
    def __init__(self, image, echo=False):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = [builds.avr_board(), image] + ["echo"] * echo
        self._process = subprocess.Popen(command, process_group=0, **pipes)
        self.input, self.stack_bytes, self._resets = bytearray(), 0, False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()
        assert self._process.returncode == 0

    def reset(self):
        self._resets = True

    def run(self, seconds):
        """Returns what its UART has sent."""
        command = struct.pack("3I", round(1e6 * seconds), self._resets, len(self.input))
        self._process.stdin.write(command + self.input)
        self._process.stdin.flush()
        self.input.clear()
        self._resets = False
        self.stack_bytes, size = struct.unpack("2I", self._process.stdout.read(8))
        return self._process.stdout.read(size)


@asynccontextmanager
async def avr_and_host(image, *faults, config=None, echo=False):
    """The emulated UART paces both directions, so the line needs no rate of its own."""

    async def step():
        while True:
            if sent := board.run(_STEP_SECONDS):
                line.paths[1].send(sent)
            await asyncio.sleep(_STEP_SECONDS)

    config = replace(config or LinkConfig(), line_baud=BAUD)
    async with line_with([Channel(*faults)] * 2) as line:
        with Avr(image, echo) as board:
            line.paths[0].on_data = board.input.extend
            stepping = asyncio.create_task(step())
            try:
                yield line.host(0, config), board
            finally:
                stepping.cancel()


class Microbit:
    def __init__(self, process):
        self._process = process
        self._prompt()

    def _prompt(self):
        said = b""
        while not said.endswith(b"(qemu) "):
            said += (byte := self._process.stdout.read(1))
            assert byte, said
        return said.decode()

    def _ask(self, command):
        self._process.stdin.write(command.encode() + b"\n")
        self._process.stdin.flush()
        return self._prompt()

    def reset(self):
        self._ask("system_reset")

    @property
    def stack_bytes(self):
        """As far down from the top of RAM as anything has been written."""
        words = re.findall(r" 0x(\w{8})", self._ask("xp /512xw 0x20003800"))[-512:]
        return 4 * (512 - next(i for i, word in enumerate(words) if int(word, 16)))


@contextmanager
def microbit(port):
    """Its UART is wired to the serial port at that path."""
    builds.need("qemu-system-arm")
    command = ["qemu-system-arm", "-M", "microbit", "-display", "none", "-monitor", "stdio"]
    command += ["-chardev", f"serial,id=uart,path={port}", "-serial", "chardev:uart"]
    command += ["-kernel", builds.microbit_image()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Microbit(process)
        finally:
            process.kill()
