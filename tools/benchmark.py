#!/usr/bin/env python3
"""Speed, strength and memory of hamlink, beside its peers and beside bare asyncio."""

import asyncio
import gc
import re
import resource
import statistics
import time
import tracemalloc
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import asynccontextmanager
from multiprocessing import get_context
from random import Random
from types import ModuleType

from peers import PACKETIZER, Codec, Hamlink, Libfec, available
from report import main, table, target

import hamlink
from hamlink.testing import BitFlips, Channel, DropAt, FlipAt, Injector
from hamlink.testing.measure import simulate_transfer
from hamlink.testing.rivals import best_reed_solomon, reed_solomon_rate

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]
Job = tuple[Callable[[bytes], object], Sequence[bytes]]
ROUNDS = 9
rng = Random(0)


def seconds_each(*jobs: Job) -> list[float]:
    """Time a call, for each job. The jobs take turns, so that a busy spell hits them alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(ROUNDS):
        for index, (call, inputs) in enumerate(jobs):
            start, calls = time.perf_counter(), 0
            while (elapsed := time.perf_counter() - start) < 0.04:
                for item in inputs:
                    call(item)
                calls += len(inputs)
            best[index] = min(best[index], elapsed / calls)
    return best


def frames() -> None:
    makers, rows, verdicts = available(), {}, []
    for size, least in (256, 0.25), (1024, None), (4096, 2), (16000, 6):
        payloads, jobs = [rng.randbytes(size) for _ in range(4)], list[Job]()
        for make in makers.values():
            codec = make(size)
            wires = [codec.encode(payload) for payload in payloads]
            assert [codec.decode(wire) for wire in wires] == payloads
            jobs += (codec.encode, payloads), (codec.decode, wires)
        rates = [size / seconds / 1e6 for seconds in seconds_each(*jobs)]
        rows[size] = dict(zip(makers, zip(rates[::2], rates[1::2], strict=True), strict=True))
        if least and PACKETIZER in makers:
            ratios = [
                a / b for a, b in zip(rows[size]["hamlink"], rows[size][PACKETIZER], strict=True)
            ]
            measured = "{:.2f} / {:.2f} x the packetizer".format(*ratios)
            verdicts.append(
                [
                    f"{size:,} bytes, encode / decode",
                    measured,
                    target(f"{least}", min(ratios) >= least),
                ]
            )
    table(
        "Whole frames: payload MB/s, encode / clean decode",
        ["payload bytes", *(f"{size:,}" for size in rows)],
        (
            [name, *("{:.3g} / {:.3g}".format(*row[name]) for row in rows.values())]
            for name in makers
        ),
    )

    encoder, decoder = hamlink.FrameEncoder(), hamlink.FrameDecoder()
    clean = [encoder.encode(rng.randbytes(1024)) for _ in range(1000)]
    noisy = list(map(Injector(Channel(BitFlips(1e-4))).apply, clean))
    clean_time, noisy_time = seconds_each((decoder.feed, clean), (decoder.feed, noisy))
    ratio = clean_time / noisy_time
    verdicts.append(
        ["1,024 bytes at 1e-4", f"{ratio:.2f} x a clean decode", target("0.5", ratio >= 0.5)]
    )
    if PACKETIZER in makers:
        liquid, garbage = makers[PACKETIZER](1024), [rng.randbytes(1 << 16) for _ in range(16)]
        hunt, decode = seconds_each(
            (decoder.feed, garbage), (liquid.decode, [liquid.encode(bytes(1024))])
        )
        ratio = (len(garbage[0]) / hunt) / (1024 / decode)
        measured = (
            f"{ratio:.2f} x the packetizer's decode ({len(garbage[0]) / hunt / 1e6:.0f} MB/s)"
        )
        verdicts.append(["hunting through garbage", measured, target("0.2", ratio >= 0.2)])
    table("Against the targets", ["", "measured", "at least"], verdicts)


def layers() -> None:
    def row(rate: float, least_baud: int) -> Iterator[str]:
        codec, injector = Hamlink(1024, rate), Injector(Channel(BitFlips(rate)))
        payloads = [rng.randbytes(1024) for _ in range(16)]
        clean = list(map(codec.encode, payloads))
        noisy = list(map(injector.apply, clean))
        assert list(map(codec.decode, noisy)) == payloads
        *times, in_noise = seconds_each(
            (codec.encode, payloads), (codec.decode, clean), (codec.decode, noisy)
        )
        yield f"{rate:g}"
        yield from (target(f"{1024e-6 / t:.1f} MB/s", 1024e-6 / t >= 5) for t in times)
        baud = 10 * len(clean[0]) / in_noise
        yield target(f"{round(baud, -4):,.0f} baud", baud >= least_baud)

    table(
        "Layered frames of 1,024 bytes",
        ["expected_ber", "encode", "clean decode", "decoding in that noise keeps up with"],
        (row(*case) for case in ((1e-3, 0), (1e-2, 921_600), (3e-2, 115_200), (5e-2, 0))),
    )


def reed_solomon() -> None:
    """libfec gets free acknowledgements and perfect markers, and is told the noise."""

    def row(rate: float) -> Iterator[str]:
        parity, blocks, _ = best_reed_solomon(rate, 1024)
        size = sum(blocks) - parity * len(blocks) - 4
        codec, injector = Libfec(size, 255 - parity), Injector(Channel(BitFlips(rate)))
        wire = codec.encode(payload := rng.randbytes(size))
        share = statistics.mean(codec.decode(injector.apply(wire)) == payload for _ in range(2000))
        theirs = share * reed_solomon_rate(parity, blocks)
        ours = simulate_transfer(Channel(BitFlips(rate)), hamlink.LinkConfig(), 1_000_000).goodput
        yield from (f"{rate:g}", f"RS(255,{255 - parity})")
        yield from (
            f"**{x:.3f}**" if x == max(ours, theirs) else f"{x:.3f}" for x in (theirs, ours)
        )

    if "libfec RS(255,223)" in available():
        table(
            "Goodput: libfec at its best k over 2,000 frames, and a default link over 1 MB",
            ["bit error rate", "best code", "libfec", "hamlink"],
            map(row, (1e-4, 1e-3, 3e-3, 1e-2, 2e-2, 3e-2, 5e-2)),
        )


def strength() -> None:
    """Frames of 1,024 payload bytes. The peers are told where each begins and ends."""
    payload = rng.randbytes(1024)

    def row(name: str, make: Callable[[int], Codec]) -> Iterator[str]:
        codec = make(1024)
        wire = codec.encode(payload)

        def survives(injector: Injector) -> bool:
            damaged = injector.apply(wire)
            if name == "hamlink":
                return make(1024).decode(damaged) == payload
            return codec.decode(damaged.ljust(len(wire), b"\0")) == payload

        def always(bits: int) -> bool:
            starts = range(8 * len(wire) - bits + 1)
            return all(survives(Injector(Channel(FlipAt(start, bits)))) for start in starts)

        longest, too_long = 1, 512
        while too_long - longest > 1:
            middle = (longest + too_long) // 2
            longest, too_long = (middle, too_long) if always(middle) else (longest, middle)
        yield from (name, f"{len(wire) / 1024 - 1:.1%}", f"{longest} bits")
        slips = [survives(Injector(Channel(DropAt(offset)))) for offset in range(len(wire))]
        yield f"{statistics.mean(slips):.0%}"
        for rate in 1e-4, 1e-3, 3e-3, 1e-2:
            injector = Injector(Channel(BitFlips(rate)))
            share = statistics.mean(survives(injector) for _ in range(2000))
            yield f"{share * 1024 / len(wire):.2f}"

    rates = [f"goodput at {rate}" for rate in ("1e-4", "1e-3", "3e-3", "1e-2")]
    table(
        "Strength, with 1,024-byte payloads",
        ["", "overhead", "longest solid burst always survived", "one lost byte survived", *rates],
        # reedsolo is the same code as libfec's, and would take an hour over this.
        # Layers have a table of their own.
        (
            row(*codec)
            for codec in available().items()
            if not re.search("reedsolo|layers", codec[0])
        ),
    )


@asynccontextmanager
async def connected(network: ModuleType, count: int = 1) -> AsyncIterator[list[Streams]]:
    """Client and server ends in turn, from `asyncio` or from `hamlink`."""
    accepted: asyncio.Queue[Streams] = asyncio.Queue()
    server = await network.start_server(lambda *pair: accepted.put_nowait(pair), "127.0.0.1", 0)
    ends: list[Streams] = []
    for _ in range(count):
        ends += (
            await network.open_connection(*server.sockets[0].getsockname()),
            await accepted.get(),
        )
    if network is asyncio:
        # As hamlink does. asyncio's default of 256 kB can double its round trip, by way of malloc.
        for _, writer in ends:
            writer.transport.max_size = 1 << 16  # type: ignore[attr-defined]
    yield ends
    for _, writer in ends:
        writer.transport.abort()
    server.close()
    await asyncio.sleep(0.01)


async def transfer_seconds(network: ModuleType, megabytes: int) -> float:
    block = rng.randbytes(50_000)
    async with connected(network) as ((_, writer), (reader, _)):

        async def send() -> None:
            for _ in range(20 * megabytes):
                writer.write(block)
                await writer.drain()

        start, sending = time.perf_counter(), asyncio.create_task(send())
        for _ in range(20 * megabytes):
            assert await reader.readexactly(len(block)) == block
        await sending
        return time.perf_counter() - start


async def round_trip_seconds(network: ModuleType) -> float:
    async with connected(network) as ((reader, writer), (far_reader, far_writer)):

        async def echo() -> None:
            while True:
                far_writer.write(await far_reader.readexactly(64))

        echoing, times = asyncio.create_task(echo()), []
        for _ in range(500):
            start = time.perf_counter()
            writer.write(bytes(64))
            await reader.readexactly(64)
            times.append(time.perf_counter() - start)
        echoing.cancel()
        return statistics.median(times)


async def idle_bytes(network: ModuleType) -> float:
    """For each end, with 1,000 links open that have each carried 20 kB both ways."""
    tracemalloc.start()
    async with connected(network, 1000) as ends:
        for i, (_, writer) in enumerate(ends):
            writer.write(bytes(20_000))
            await ends[i ^ 1][0].readexactly(20_000)
        await asyncio.sleep(1)
        gc.collect()
        size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return size / len(ends)


def streams() -> None:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(8192, most_files), most_files))
    both = asyncio, hamlink
    speeds = [[50 / asyncio.run(transfer_seconds(n, 50)) for n in both] for _ in range(3)]
    bare_speed, speed = map(max, zip(*speeds, strict=True))
    trips = [[asyncio.run(round_trip_seconds(n)) * 1e6 for n in both] for _ in range(40)]
    bare_trip, trip = map(statistics.median, zip(*trips, strict=True))
    bare_idle, idle = (asyncio.run(idle_bytes(n)) / 1000 for n in both)
    table(
        "A reliable link over loopback TCP, both ends in one process",
        ["", "bare asyncio", "hamlink", "aim"],
        [
            [
                "throughput",
                f"{bare_speed:,.0f} MB/s",
                f"{speed:.1f} MB/s",
                target("12 MB/s", speed >= 12),
            ],
            [
                "64-byte round trip",
                f"{bare_trip:.0f} us",
                f"{trip:.0f} us ({trip / bare_trip:.1f} x)",
                target("6 x", trip <= 6 * bare_trip),
            ],
            [
                "an idle end, of 1,000 links",
                f"{bare_idle:.1f} kB",
                f"{idle:.1f} kB",
                target("64 kB", idle < 64),
            ],
        ],
    )


def _one_long_transfer(megabytes: int) -> tuple[float, float]:
    seconds = asyncio.run(transfer_seconds(hamlink, megabytes))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def scaling() -> None:
    rows = []
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
        for megabytes in 100, 1000:
            seconds, peak = pool.submit(_one_long_transfer, megabytes).result()
            rows.append([f"{megabytes:,} MB", f"{seconds:.1f} s", f"{peak:.1f} MB"])
    table("One long transfer, each in a new process", ["", "time", "peak resident memory"], rows)


if __name__ == "__main__":
    main(__doc__, frames, layers, strength, reed_solomon, streams, scaling)
