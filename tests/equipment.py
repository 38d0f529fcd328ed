"""Lines shaped like real equipment, and three experiments that run hamlink over them.

hamlink is told only what a user would know: the port's baud rate, and whether the line is half
duplex. Each experiment is seeded and runs in virtual time. It raises `LinkError` if the link fails,
and `TimeoutError` if it has not finished after `LIMIT_SECONDS`.
"""

import asyncio
from dataclasses import dataclass, replace
from random import Random

from hamlink import LinkConfig
from hamlink.testing import (
    BitFlips,
    Channel,
    DropBytes,
    Fades,
    GilbertElliott,
    Modem,
    UartNoise,
    UsbAdapter,
    connect,
    preset,
    run,
)

from .support import noise, now

LIMIT_SECONDS = 10_000
BULK_SECONDS, MOST_BULK_BYTES = 240, 200_000
QUESTION_BYTES, WARM_UP_QUESTIONS, THINKING_SECONDS = 40, 3, 0.73

USB, SLOW_USB = UsbAdapter(0.001), UsbAdapter(0.016)


def _changed(channel, **changes):
    settings = vars(channel) | changes
    return Channel(*settings.pop("faults"), **settings)


@dataclass(frozen=True)
class Line:
    name: str
    forward: Channel
    back: Channel
    half_duplex: bool

    def channels(self, seed):
        """Return the forward channel and the back one, with this seed."""
        return _changed(self.forward, seed=seed), _changed(self.back, seed=seed)

    def bytes_per_second(self, back=False):
        """Return what one direction carries in full packets, before any loss."""
        channel = self.back if back else self.forward
        if not (modem := channel.modem):
            return channel.baud / 10
        packet_seconds = modem.key_up_seconds + modem.packet_bytes * 10 / modem.air_baud
        return min(channel.baud / 10, modem.packet_bytes / packet_seconds)

    def bulk_bytes(self, back=False, seconds=BULK_SECONDS):
        """Return the size of a transfer that lasts `seconds` at best, or less on a fast line."""
        return min(int(self.bytes_per_second(back) * seconds), MOST_BULK_BYTES)


def cable(name, baud, *faults, half_duplex=False, delay=0, usb=USB):
    channel = Channel(*faults, baud=baud, delay=delay, usb=usb)
    return Line(name, channel, channel, half_duplex)


def radio(name, forward, back=None):
    return Line(name, forward, back or forward, forward.modem.half_duplex)


def _with_modem(channel, **changes):
    return _changed(channel, modem=replace(channel.modem, **changes))


_FADING = preset("telemetry", Fades(6, 1.5))
_LOPSIDED = Channel(
    baud=57600, delay=0.05, modem=Modem(57600, buffer_bytes=256, loss_rate=0.01), usb=USB
)
LINES = {
    line.name: line
    for line in [
        cable("short cable", 115200),
        cable("long cable", 115200, UartNoise(1e-3)),
        cable("very long cable", 19200, UartNoise(5e-3), usb=SLOW_USB),
        cable("overrun UART", 460800, DropBytes(2e-3), usb=SLOW_USB),
        cable("RS-485 by a motor", 38400, GilbertElliott(8000, 80), half_duplex=True),
        cable("audio modem", 1200, UartNoise(2e-3), half_duplex=True, delay=0.15),
        cable("raw FSK", 9600, BitFlips(1e-2), delay=0.01),
        radio("telemetry radio", preset("telemetry")),
        radio("telemetry radio, far", _with_modem(preset("telemetry"), loss_rate=0.25)),
        radio(
            "telemetry radio, fading",
            _with_modem(_FADING, air_baud=64000, key_up_seconds=0, loss_rate=0),
        ),
        radio("433 MHz module", preset("433mhz")),
        radio("LoRa module", preset("lora")),
        radio("mesh radio", preset("mesh")),
        radio("Bluetooth LE UART", preset("ble")),
        radio("satellite phone", preset("satellite")),
        radio("slow way back", _LOPSIDED, _with_modem(_LOPSIDED, air_baud=1200)),
    ]
}


def random_lines(seed, count=15):
    """Yield radios that nothing was tuned for.

    Every third one fades, every fourth has jitter, and every fifth loses no packets.
    """
    rng = Random(seed)
    for index in range(count):
        air_baud, packet_bytes = (
            round(1200 * (100_000 / 1200) ** rng.random()),
            rng.randint(16, 252),
        )
        baud = rng.choice([b for b in (9600, 19200, 38400, 57600, 115200) if b > air_baud / 2])
        modem = Modem(
            air_baud,
            packet_bytes=packet_bytes,
            half_duplex=rng.random() < 0.5,
            loss_rate=rng.uniform(0, 0.2) * (index % 5 > 0),
            buffer_bytes=int(packet_bytes * rng.uniform(2, 10)),
            key_up_seconds=rng.uniform(0, 0.4) * packet_bytes * 10 / air_baud,
        )
        delay, batch_seconds = rng.choice([0, 0.02, 0.1]), rng.choice([0.001, 0.001, 0.016])
        usb = UsbAdapter(batch_seconds, jitter_seconds=0.004 if index % 4 == 1 else 0)
        fades = [Fades(20, 2)] if index % 3 == 0 else []
        channel = Channel(*fades, baud=baud, delay=delay, modem=modem, usb=usb)
        yield radio(f"random {seed}.{index}", channel)


def linked(line, seed):
    """Connect two ends that know only the port's rate and whether the line is half duplex."""
    config = LinkConfig(line_baud=line.forward.baud, half_duplex=line.half_duplex)
    return connect(*line.channels(seed), config=config, half_duplex=line.half_duplex)


def bulk(line, seed, seconds=BULK_SECONDS):
    """Return the payload's share of the line's rate, from opening the link to the last byte."""
    ((ideal_seconds, taken_seconds),) = _run(_transfers(line, seed, seconds, [False]))
    return ideal_seconds / taken_seconds


def both_ways(line, seed, seconds=BULK_SECONDS):
    """Return the share as `bulk` does, with both ends sending.

    It is the two directions' sum on a half-duplex line, and the lower of them on any other.
    """
    times = _run(_transfers(line, seed, seconds, [False, True]))
    if line.half_duplex:
        return sum(ideal for ideal, _ in times) / max(taken for _, taken in times)
    return min(ideal / taken for ideal, taken in times)


def questions(line, seed, count=100):
    """Return the seconds from each of `count` short questions to its answer, on an open link."""
    return _run(_questions(line, seed, count))


def percentile(values, percent):
    return sorted(values)[min(len(values) * percent // 100, len(values) - 1)]


def _run(experiment):
    return run(asyncio.wait_for(experiment, LIMIT_SECONDS))


async def _transfers(line, seed, seconds, directions):
    async def transfer(pair, back):
        source, sink = (pair.b, pair.a) if back else (pair.a, pair.b)
        data = noise(line.bulk_bytes(back, seconds), 2 * seed + back)
        source.writer.write(data)
        assert await sink.reader.readexactly(len(data)) == data
        return len(data) / line.bytes_per_second(back), now()

    async with linked(line, seed) as pair:
        return await asyncio.gather(*(transfer(pair, back) for back in directions))


async def _questions(line, seed, count):
    rng, seconds = Random(seed), []
    async with linked(line, seed) as pair:
        for _ in range(WARM_UP_QUESTIONS + count):
            question, asked_at = rng.randbytes(QUESTION_BYTES), now()
            pair.a.writer.write(question)
            pair.b.writer.write(await pair.b.reader.readexactly(QUESTION_BYTES))
            assert await pair.a.reader.readexactly(QUESTION_BYTES) == question
            seconds.append(now() - asked_at)
            await asyncio.sleep(THINKING_SECONDS)
    return seconds[WARM_UP_QUESTIONS:]
