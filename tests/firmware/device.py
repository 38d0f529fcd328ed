"""The C end on a simulated line: a main loop round the puppet, with a UART of 64 bytes."""

import asyncio
from contextlib import ExitStack, asynccontextmanager
from random import Random
from types import SimpleNamespace

from hamlink import LinkConfig
from hamlink.testing import Channel
from hamlink.testing.path import make_line
from hamlink.testing.simulator import End

from ..support import now
from .puppet import Config, Puppet, State

UART_BYTES = 63


class Device:
    """`program` runs in each loop. With a `pause`, the loop sleeps that long and may overrun."""

    def __init__(self, puppet, out, into, config, program, pause=0.0, extra_bytes=0, echo=False):
        self.puppet, self.program, self.pause = puppet, program, pause
        self.overrun_bytes, self.ms_per_second = 0, 1000.01
        self._out, self._config, self._extra_bytes = out, config, extra_bytes
        self._uart, self._stirred = bytearray(), asyncio.Event()
        into.on_data, out.on_echo = self._hear, self._hear if echo else None
        self.reboot()
        self.task = asyncio.create_task(self._run())

    def reboot(self):
        """With the same seed and the same clock, as a device without randomness has."""
        assert not self.puppet.init(self._config, self._extra_bytes)
        self._booted_at = now()
        self._uart.clear()
        self.wake()

    def wake(self):
        self._stirred.set()

    def _hear(self, data):
        room = UART_BYTES - len(self._uart) if self.pause else len(data)
        self._uart += data[:room]
        self.overrun_bytes += len(data[room:])
        self.wake()

    async def _run(self):
        puppet, loop = self.puppet, asyncio.get_running_loop()
        while True:
            self._stirred.clear()
            puppet.call(
                "receive", int(self.ms_per_second * (now() - self._booted_at)), data=self._uart
            )
            self._uart.clear()
            self.program(self)
            seconds = self._transmit()
            if self.pause:
                await asyncio.sleep(self.pause)
                continue
            if self._config.uart_bytes:  # a loop that may overrun cannot sleep for long
                seconds = min(seconds, 0.001)
            timer = loop.call_later(seconds, self.wake)
            await self._stirred.wait()
            timer.cancel()

    def _transmit(self):
        """Returns for how long the loop may sleep."""
        puppet, state = self.puppet, self.puppet.state
        while (room := self._room()) > 0:
            if not (wire := puppet.call("transmit", room)):
                return max(1, puppet.idle_ms * (puppet.state == state)) / 1000
            assert puppet.drives
            self._out.send(wire)
        return max(0.001, 10 * UART_BYTES / 2 / (self._config.baud or 1e6))

    def _room(self):
        """A turn must have no gaps, so then the loop waits for the UART."""
        return 9999 if self.pause and self._config.half_duplex else 64 - self._out.queued_bytes


def echo(device):
    puppet = device.puppet
    if count := min(puppet.readable, puppet.writable):
        puppet.call("write", data=puppet.call("read", count))
    if puppet.at_eof:
        puppet.call("close")
    if puppet.state == State.FINISHED:
        device.errors = [*getattr(device, "errors", []), puppet.error]
        puppet.call("restart")


@asynccontextmanager
async def line_with(channels, half_duplex=False, echo=False):
    """Gives a way to put a device or a host at end 0 or 1."""
    paths, devices, hosts = make_line(*channels, half_duplex), [], []

    def device(end, config, program, **options):
        puppet = stack.enter_context(Puppet())
        ways = paths[end], paths[1 - end]
        devices.append(Device(puppet, *ways, config, program, echo=echo, **options))
        devices[-1].ms_per_second += 0.1 * end  # no two crystals agree
        return devices[-1]

    def host(end, config, kind=End):
        hosts.append(kind(paths[end], paths[1 - end], config, Random(channels[end].seed), echo))
        return hosts[-1]

    with ExitStack() as stack:
        try:
            yield SimpleNamespace(device=device, host=host, paths=paths)
        finally:
            for end in hosts:
                end._unplug()
            for path in paths:
                path.discard()
            for end in devices:
                end.task.cancel()
            await asyncio.sleep(1e-6)
            for end in devices:
                if not end.task.cancelled():
                    end.task.result()


@asynccontextmanager
async def echoing(line=None, config=None, host_config=None, kind=End, **options):
    """A host, and a device that echoes."""
    line, config = line or Channel(baud=115200), config or Config()
    host_config = host_config or LinkConfig(line_baud=line.baud)
    async with line_with([line, line], config.half_duplex or host_config.half_duplex) as ends:
        yield ends.host(0, host_config, kind), ends.device(1, config, echo, **options)
