"""The link's random scenarios, with the C end at one end or both.

The promises are those of tests/link/scenario.py. Ids repeat after a reboot, so lives are matched
by their bytes.
"""

import asyncio
from dataclasses import replace
from random import Random

from hamlink.testing import run

from ..link.scenario import Life, lives_of
from ..link.world import random_world, spread
from ..support import now
from .device import line_with
from .puppet import Config, Error, State


class Program:
    """Does in the device's loop what `lives_of` does for a host."""

    def __init__(self, lives, rng, world):
        self.done = asyncio.Event()
        self._lives, self._rng, self._world = lives, rng, world
        self._steps = None

    def __call__(self, device):
        self._steps = self._steps or self._run(device)
        next(self._steps, None)

    def _run(self, device):
        rng, world, puppet = self._rng, self._world, device.puppet
        while True:
            self._lives.append(life := Life())
            before = puppet.stats()["bytes_received"]
            endings = ["half-close"] * 3 + ([] if world.workable else ["close", "abort", "crash"])
            ending, self._paused_until = rng.choice(endings), 0
            for _ in self._live(device, life, ending):
                life.arrived = puppet.stats()["bytes_received"] - before
                yield
                self._read(device, life)
            life.arrived = puppet.stats()["bytes_received"] - before
            life.error = Error(puppet.error) or None
            life.closed_cleanly = life.ended and not life.error
            if world.workable or len(self._lives) == 3 or rng.random() < 0.5:
                self.done.set()
                if ending == "crash":
                    device.task.cancel()
                return
            if ending == "crash" or rng.random() < 0.5:
                device.reboot()
            else:
                puppet.call("restart")

    def _live(self, device, life, ending):
        rng, puppet = self._rng, device.puppet
        for _ in range(rng.randint(0, 6)):
            data = rng.randbytes(min(self._world.longest_write, rng.choice([1, 10, 300, 3000])))
            while data and puppet.state < State.CLOSING:
                puppet.call("write", data=data)
                life.written += data[: puppet.result]
                data = data[puppet.result :]
                yield
            resume_at = self._wake_in(device, rng.choice([0, 0, 0.01, 1, 10]))
            while now() < resume_at:
                yield
        if ending == "crash":
            return
        life.ended = ending != "abort"
        if ending == "half-close":
            puppet.call("write_eof")
            while not (life.saw_eof or (puppet.state == State.FINISHED and not puppet.readable)):
                yield
            life.read_to_the_end = life.saw_eof
        puppet.call("close" if life.ended else "abort")
        while puppet.state != State.FINISHED:
            yield

    def _read(self, device, life):
        rng, puppet = self._rng, device.puppet
        while puppet.readable and now() >= self._paused_until:
            life.read += puppet.call("read", rng.choice([1, 100, 10_000, 10_000]))
            if rng.random() < 0.01:
                self._paused_until = self._wake_in(device, rng.choice([0.1, 2, 40]))
        life.saw_eof |= bool(puppet.at_eof)

    @staticmethod
    def _wake_in(device, seconds):
        asyncio.get_running_loop().call_later(seconds + 1e-6, device.wake)
        return now() + seconds


def within_the_c_ends_limits(world, rng):
    """Those that docs/firmware.md states. Returns the settings of a device for each end."""
    channels = [*world.channels, *(c for _, changed in world.changes for c in changed)]
    slowest = min(channel.baud or 0 for channel in channels)
    burst_bits = min(512, max(config.burst_bits for config in world.configs))
    world.configs = [
        replace(c, burst_bits=min(c.burst_bits, 512), turnaround=min(c.turnaround, 1))
        for c in world.configs
    ]
    devices = [
        Config(
            baud=round(slowest),
            seed=rng.choice([0, rng.getrandbits(32)]) + world.half_duplex * end,
            max_payload=min(config.max_payload, rng.choice([64, 64, spread(rng, 16, 1024)])),
            burst_bits=max(1, burst_bits),
            peer_timeout_ms=min(65535, round(1000 * (config.peer_timeout or 0))),
            turnaround_ms=round(1000 * config.turnaround),
            half_duplex=config.half_duplex,
        )
        for end, config in enumerate(world.configs)
    ]
    # It has no layers, repairs no slips, and does not pace itself for a modem's small buffer.
    world.workable &= not world.needs_layers and not channels[0].buffer_bytes
    world.workable &= not 0 < slowest < 300
    if not world.workable:
        devices = [replace(d, peer_timeout_ms=d.peer_timeout_ms or 30000) for d in devices]
        world.configs = [
            replace(c, peer_timeout=c.peer_timeout or 30, connect_timeout=c.connect_timeout or 30)
            for c in world.configs
        ]
        world.changes.append((60, [clean(channel) for channel in channels[-2:]]))
    return devices


def clean(channel):
    return type(channel)(baud=channel.baud, delay=channel.delay)


async def scenario(seed):
    rng = Random(seed)
    world, lives = random_world(rng), ([], [])
    configs, has_host = within_the_c_ends_limits(world, rng), seed % 4 > 0
    async with line_with(world.channels, world.half_duplex, world.echo) as line:
        for when, channels in world.changes:
            for path, channel in zip(line.paths, channels, strict=True):
                asyncio.get_running_loop().call_later(when, path.change, channel)
        waits = []
        for end in 0, 1:
            own_rng = Random(rng.random())
            if end == 0 and has_host:
                waits.append(lives_of(line.host(0, world.configs[0]), lives[0], own_rng, world))
            else:
                program = Program(lives[end], own_rng, world)
                device = line.device(end, configs[end], program, extra_bytes=rng.choice([0, 999]))
                waits.append(finished(device, program, world.workable))
        async with asyncio.timeout(world.patience):
            await asyncio.gather(*waits)
    return judge(lives, world.workable)


async def finished(device, program, workable):
    """A device waits for a peer for ever, and its peer may have gone for good."""
    waited = 0
    while not (program.done.is_set() or device.task.done()):
        await asyncio.sleep(5)
        waited = waited + 5 if device.puppet.state == State.CONNECTING else 0
        if waited > 300 and not workable:
            device.puppet.call("abort")
            device.wake()


def judge(lives, workable):
    for ours, theirs in lives, lives[::-1]:
        for life in ours:
            peers = [peer for peer in theirs if peer.written.startswith(life.read)]
            assert peers, "wrong bytes"
            if life.saw_eof:
                assert any(p.ended and p.written == life.read for p in peers), "an early end"
            if life.closed_cleanly and life.written:
                assert any(p.arrived == len(life.written) for p in theirs), "a close lost bytes"
            if workable:
                assert life.closed_cleanly, f"failed without good cause: {life.error!r}"
                assert life.saw_eof
    if workable:
        return "finished, as it must"
    is_clean = all(life.closed_cleanly for life in lives[0] + lives[1])
    return "closed cleanly" if is_clean else "ended with an error, as it may"


def run_scenario(seed):
    return run(scenario(seed))
