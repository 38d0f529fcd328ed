#!/usr/bin/env python3
"""The reliable link on slow, changing and cramped lines, in the simulator. Needs the test extra."""

from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any

from report import from_tests, main, table, target

from hamlink import LinkError

lines = from_tests("link.lines")

TURNAROUNDS = None, 0.005, 0.1, 0.5, 1, 2, 5
DELAYS = 0, 0.01, 0.05, 0.2, 0.5, 1, 2
BAUDS = 300, 600, 1200, 2400, 9600, 57600, 115200, 921600
SEEDS = range(10)


def each(function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def duplex(turnaround: float | None) -> str:
    return "full" if turnaround is None else "half"


def _converse(line: Any, seed: int) -> float | None:
    try:
        return float(lines.converse(line, seed, size=1000))
    except LinkError:
        return None


def grid() -> None:
    def row(baud: int) -> list[object]:
        cases = product(DELAYS, TURNAROUNDS, SEEDS)
        seconds = each(_converse, ((lines.Line(baud, d, t), seed) for d, t, seed in cases))
        failed = seconds.count(None)
        slowest = max(filter(None, seconds))
        return [baud, len(seconds), target(str(failed), not failed), f"{slowest:.0f} s"]

    table(
        "1,000 bytes each way on clean lines, with the rate told and the default timeouts",
        ["baud", "runs", "failed", "slowest delivery"],
        map(row, BAUDS),
    )


def changes() -> None:
    def row(baud: int, turnaround: float | None, told: bool) -> list[object]:
        found = list(lines.changes_of(lines.Line(baud, 0.02, turnaround, told)))
        jobs = [pair for _, one, other in found for pair in ((one, other), (other, one))]
        names = [f"{name}, {way}" for name, *_ in found for way in ("there", "back")]
        # A slow line carries few frames in two minutes, so it takes more seeds to tell.
        shares = each(partial(lines.recovery, seeds=range(max(1, 28800 // baud))), jobs)
        worst, name = min(zip(shares, names, strict=True))
        verdict = target(f"{worst:.0%}", worst >= 0.8)
        return [baud, duplex(turnaround), "yes" if told else "no", verdict, name]

    table(
        "Throughput in the third and fourth minutes after a change, over that of a fresh link",
        ["baud", "duplex", "rate told", "worst", "at the change between"],
        (row(*case) for case in product((1200, 9600, 57600), (None, 0.05), (True, False))),
    )


def _share(line: Any, line_baud: int | None) -> float:
    return float(lines.throughput(line, line_baud=line_baud) * 10 / line.baud)


def buffers() -> None:
    def row(size: int, turnaround: float | None, delay: float) -> list[object]:
        line = lines.Line(9600, delay, turnaround, buffer_bytes=size)
        shares = each(_share, ((line, told) for told in (9600, None, 115200)))
        cells = (target(f"{share:.0%}", share > 0) for share in shares)
        return [size, duplex(turnaround), f"{delay:g} s", *cells]

    table(
        "Payload as a share of a 9600 baud modem's rate",
        ["buffer", "duplex", "delay", "told 9600", "not told", "told 115200"],
        (row(*case) for case in product((64, 512), (None, 0.05), (0.05, 1))),
    )


if __name__ == "__main__":
    main(__doc__, grid, changes, buffers)
