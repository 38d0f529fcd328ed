#!/usr/bin/env python3
"""How well a link uses a line: in the simulator, and on real loopback sockets."""

import asyncio
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import inf
from random import Random
from typing import Any

from report import from_tests, main, table, target

import hamlink
from hamlink.testing import BitFlips, Channel, connect, lossy_tcp, run
from hamlink.testing.measure import simulate_transfer

TARGETS = [  # the bit error rate, the transfer and the least goodput
    (0, 1_000_000, 0.93),
    (1e-4, 1_000_000, 0.92),
    (1e-3, 1_000_000, 0.88),
    (3e-3, 1_000_000, 0.85),
    (1e-2, 400_000, 0.74),
    (2e-2, 200_000, 0.60),
    (3e-2, 200_000, 0.48),
    (5e-2, 100_000, 0.28),
]
ONE_WAY_TARGETS = [  # the bit error rate, the share of frames lost, the stream and the least rate
    (1e-3, 0, 1_000_000, 0.84),
    (1e-2, 0, 1_000_000, 0.68),
    (5e-2, 0, 30_000, 0),
    (0, 0.01, 1_000_000, 0),
    (0, 0.1, 1_000_000, 0.67),
    (0, 0.5, 1_000_000, 0),
    (0, 0.1, 4000, 0),
    (0, 0.1, 30, 0),
]
SEEDS = range(10)


async def over_sockets(channel: Channel, size: int) -> tuple[float, float]:
    """Goodput and seconds, from connecting to closing."""
    data, start = Random(channel.seed).randbytes(size), time.perf_counter()
    accepted: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
    server = await hamlink.start_server(lambda *pair: accepted.put_nowait(pair), "127.0.0.1", 0)
    async with lossy_tcp("127.0.0.1", server.sockets[0].getsockname()[1], channel) as line:
        _, writer = await hamlink.open_connection("127.0.0.1", line.port)
        writer.write(data)
        writer.close()
        far_reader, far_writer = await accepted.get()
        assert await far_reader.read() == data
        far_writer.close()
        await asyncio.gather(writer.wait_closed(), far_writer.wait_closed())
    server.close()
    return size / line.forward.bytes_in, time.perf_counter() - start


def noise() -> None:
    def row(rate: float, size: int, least: float) -> Iterator[str]:
        channels = [Channel(BitFlips(rate), seed=seed) for seed in SEEDS]
        results = [simulate_transfer(c, hamlink.LinkConfig(), size) for c in channels]
        assert all(result.receiver.bytes_received == size for result in results)
        simulated = [result.goodput for result in results]
        real, seconds = zip(*(asyncio.run(over_sockets(c, size)) for c in channels), strict=True)
        yield from (f"{rate:g}", f"{size // 1000:,} kB")
        yield from (f"{min(values):.3f} to {max(values):.3f}" for values in (simulated, real))
        yield f"{max(seconds):.1f} s"
        yield target(f"{least:.2f}", min(*simulated, *real) >= least)

    table(
        f"Goodput over {len(SEEDS)} seeds, with the same noise both ways",
        ["bit error rate", "transfer", "simulator", "sockets", "slowest on sockets", "target"],
        (row(*case) for case in TARGETS),
    )


def one_way() -> None:
    trial = from_tests("link.oneway").trial

    def row(rate: float, loss: float, size: int, least: float) -> Iterator[str]:
        settings = {"expected_ber": rate, "expected_loss": loss}
        with ProcessPoolExecutor() as pool:
            results = pool.map(partial(trial, size, rate, loss, settings), range(100))
            wholes, rates = zip(*results, strict=True)
        yield from (f"{rate:g}", f"{loss:g}", f"{size:,}")
        yield target(f"{min(rates):.3f}", min(rates) >= least)
        yield target(str(sum(wholes)), sum(wholes) >= 95)

    table(
        "One-way streams on the line that they were told to expect",
        ["bit error rate", "frames lost", "bytes", "rate", "whole, of 100"],
        (row(*case) for case in ONE_WAY_TARGETS),
    )


def messages() -> None:
    measure = from_tests("link.messages")

    def column(settings: dict[str, Any], limits: tuple[float, ...]) -> Iterator[str]:
        config, line = hamlink.LinkConfig(**settings), Channel(baud=57600)
        forward, back = run(measure.telemetry_cost(line, config))
        figures = (
            (run(measure.wire_bytes_for_one_byte(config)), ".0f"),
            (forward, ".2f"),
            (back, ".2f"),
            (1000 * run(measure.echo_seconds(config)), ".0f"),
            (1 / simulate_transfer(line, config, 1_000_000).goodput, ".3f"),
        )
        for (value, style), most in zip(figures, limits, strict=True):
            yield target(format(value, style), value <= most)

    names = (
        "wire bytes for a 1-byte write",
        "36-byte messages at 60 a second: forward wire bytes per payload byte",
        "the same, return path",
        "a keystroke and its echo at 9600 baud, in ms",
        "bulk: wire bytes per payload byte",
    )
    table(
        "Short messages on a clean line",
        ["", "default", "burst_bits=0", "short_frames=False"],
        zip(
            names,
            column({}, (35, 2.1, 0.4, 90, 1.07)),
            column({"burst_bits": 0}, (15, 1.45, 0.25, 45, 1.03)),
            column({"short_frames": False}, (inf,) * len(names)),
            strict=True,
        ),
    )


async def one_byte_seconds(channel: Channel, config: hamlink.LinkConfig) -> float:
    async with connect(channel, config=config) as pair:
        while (pair.a.stats.seconds_since_frame or 0) < 2:
            await asyncio.sleep(0.1)
        start = asyncio.get_running_loop().time()
        pair.a.writer.write(b"!")
        await pair.b.reader.read(1)
        return asyncio.get_running_loop().time() - start


def lines() -> None:
    def row(baud: int, told: bool) -> Iterator[object]:
        channel = Channel(baud=baud, delay=0.05)
        config = hamlink.LinkConfig(line_baud=baud if told else None)
        result = simulate_transfer(channel, config, 6 * baud)
        busy, resent = result.busy_seconds / result.seconds, result.sender.frames_resent
        byte_times = (run(one_byte_seconds(channel, config)) - channel.delay) * baud / 10
        yield from (baud, "yes" if told else "no", target(f"{min(busy, 1):.1%}", busy >= 0.9))
        yield target(str(resent), not resent)
        yield target(f"{byte_times:.0f} byte times", byte_times <= 60)

    table(
        "A minute's worth of data on a clean simulated line, with 50 ms of delay each way",
        ["baud", "rate told", "line busy", "frames resent", "one byte on an idle link: delay +"],
        (row(baud, told) for baud in (1200, 9600, 115200) for told in (True, False)),
    )
    start = time.perf_counter()
    channel = Channel(BitFlips(1e-4), baud=9600, delay=0.05)
    result = simulate_transfer(channel, hamlink.LinkConfig(line_baud=9600), 3_200_000)
    print(f"\n{result.seconds:,.0f} s at 9600 baud took {time.perf_counter() - start:.1f} s.")


if __name__ == "__main__":
    main(__doc__, noise, messages, one_way, lines)
