#!/usr/bin/env python3
"""An adaptive link beside the best fixed settings and a plain CRC, on many kinds of line."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from random import Random
from statistics import fmean

from report import main, table, target

from hamlink import LinkConfig
from hamlink.link.reliable.channel.model import ChannelModel
from hamlink.link.reliable.packets import SHORT
from hamlink.link.reliable.planner import Formats, best_plan
from hamlink.testing import (
    BitFlips,
    Bursts,
    Channel,
    DropBytes,
    GilbertElliott,
    Injector,
    LoseChunks,
    UartNoise,
)
from hamlink.testing.channel import Fault
from hamlink.testing.measure import simulate_transfer
from hamlink.testing.sweep import lost_share

LINES: list[Fault] = [
    *map(BitFlips, (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)),
    *(Bursts(16, every) for every in (200, 1000, 10_000)),
    *(Bursts(64, every) for every in (500, 3000)),
    *(Bursts(200, every) for every in (1000, 5000)),
    *(Bursts(600, every) for every in (3000, 20_000)),
    *(Bursts(2000, every) for every in (5000, 50_000)),
    GilbertElliott(5000, 20),
    GilbertElliott(20_000, 100),
    GilbertElliott(50_000, 500),
    GilbertElliott(10_000, 1000, bad_rate=0.02),
    *map(DropBytes, (1e-4, 1e-3, 5e-3)),
    *(LoseChunks(*chunks) for chunks in ((0.005, 64), (0.05, 64), (0.02, 16), (0.05, 256))),
    *map(UartNoise, (1e-4, 1e-3, 3e-3)),
]
UART_TARGETS: dict[Fault, float] = {
    UartNoise(1e-4): 0.87,
    UartNoise(1e-3): 0.62,
    UartNoise(3e-3): 0.36,
}
SIZE, SEEDS = 400_000, range(3)

_PAYLOADS = 32, 48, 64, 96, 128, 192, 248, 384, 512, 768, 977, 1024
_FIXED = [
    *(
        LinkConfig(adaptive=False, max_payload=payload, data_bits=bits)
        for payload, bits in product(_PAYLOADS, (11, 26, 40, 57, 80, 120, 247))
        if payload > 4 * bits or bits == 247
    ),
    *(
        LinkConfig(adaptive=False, expected_ber=rate)
        for rate in (1e-4, 3e-4, 1e-3, 2e-3, 3e-3, 5e-3, 1e-2, 1.5e-2, 2e-2)
    ),
]
_TRIAL_BYTES, _FINALISTS = 50_000, 4
_CRC_OVERHEAD = 8  # bytes a frame, for a flag, a number, a length and a CRC


def goodput(fault: Fault, config: LinkConfig) -> float:
    channels = (Channel(fault, baud=115200, delay=0.01, seed=seed) for seed in SEEDS)
    return fmean(simulate_transfer(channel, config, SIZE).goodput for channel in channels)


def best_fixed(fault: Fault) -> tuple[float, LinkConfig]:
    """Frames alone pick the finalists. Whole transfers, with other seeds, measure them."""

    def trial(config: LinkConfig) -> float:
        formats = Formats.agreed(config, layered=True, short=True)
        plan = best_plan(
            formats, config.max_payload, ChannelModel(config.expected_ber).hypotheses, 0
        )
        size, _ = plan.payload_bytes(SHORT)
        shape, frames = plan.shape(size + SHORT.header_bytes), _TRIAL_BYTES // size
        lost = lost_share(Channel(fault, seed=len(SEEDS)), shape, config, frames)
        return (1 - lost) * size / shape.wire_bytes

    finalists = sorted(_FIXED, key=trial)[-_FINALISTS:]
    return max(((goodput(fault, config), config) for config in finalists), key=lambda pair: pair[0])


def best_crc(fault: Fault) -> tuple[float, int]:
    """Frames with no code, of the best length, whose acknowledgements and resends cost nothing."""

    def crc_goodput(payload: int) -> tuple[float, int]:
        frame, count, arrived = Random(0).randbytes(payload + _CRC_OVERHEAD), SIZE // payload, 0
        for seed in SEEDS:
            injector = Injector(Channel(fault, seed=seed))
            arrived += sum(injector.apply(frame) + injector.idle() == frame for _ in range(count))
        return arrived / count / len(SEEDS) * payload / len(frame), payload

    # Odd lengths, since no sender knows where a radio's chunks begin.
    return max(crc_goodput(payload - 1 | 1) for payload in (8, 12, 16, 24, *_PAYLOADS))


def _beside_fixed(fault: Fault) -> tuple[float, float, LinkConfig]:
    return goodput(fault, LinkConfig()), *best_fixed(fault)


def _beside_crc(fault: Fault) -> tuple[float, float, int]:
    return goodput(fault, LinkConfig(burst_bits=0)), *best_crc(fault)


def fixed() -> None:
    def row(fault: Fault, ours: float, best: float, config: LinkConfig) -> Iterator[str]:
        yield from (repr(fault), target(f"{ours:.3f}", ours >= UART_TARGETS.get(fault, 0)))
        code = f"data_bits={config.data_bits}, max_payload={config.max_payload}"
        yield f"{best:.3f}, " + (
            f"expected_ber={config.expected_ber}" if config.expected_ber else code
        )
        yield target(f"{ours / best:.1%}", ours >= 0.95 * best)

    with ProcessPoolExecutor() as pool:
        results = zip(LINES, pool.map(_beside_fixed, LINES), strict=True)
        rows = (row(fault, *result) for fault, result in results)
        table("Default settings", ["line", "goodput", "best fixed", "share"], rows)


def crc() -> None:
    def row(fault: Fault, ours: float, best: float, payload: int) -> Iterator[str]:
        yield from (repr(fault), f"{ours:.3f}", f"{best:.3f}, at {payload} bytes")
        yield target(f"{ours / best:.1%}", ours >= 0.9 * best)

    with ProcessPoolExecutor() as pool:
        results = zip(LINES, pool.map(_beside_crc, LINES), strict=True)
        rows = (row(fault, *result) for fault, result in results)
        table("With burst_bits=0", ["line", "goodput", "CRC and resend", "share"], rows)


if __name__ == "__main__":
    main(__doc__, fixed, crc)
