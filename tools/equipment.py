#!/usr/bin/env python3
"""hamlink on simulated cables and radios, beside a tuned CRC-and-resend protocol.

hamlink is told only the port's baud rate and whether the line is half duplex. The yardstick is told
everything.
"""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from math import inf
from statistics import fmean
from typing import Any

import yardstick
from report import from_tests, main, table, target

from hamlink import LinkError

experiments = from_tests("equipment")

SEEDS = 1, 2, 3
RANDOM_LINES_SEED = 1
QUESTIONS = 100

LEAST_FIXED_RATIO, LEAST_RANDOM_RATIO = 0.75, 0.65
LEAST_BOTH_WAYS_OVER_BULK = 0.6
MOST_P95_SECONDS = {"telemetry radio, far": 2.5, "LoRa module": 4.0, "433 MHz module": 1.6}


@dataclass(frozen=True)
class Result:
    """A failed run counts as a share of 0, or as questions that were never answered."""

    bulk_share: float
    yardstick_share: float
    both_ways_share: float
    median_seconds: float
    p95_seconds: float
    failed_runs: int


def measure(line: Any) -> Result:
    logging.disable(logging.CRITICAL)
    failures = []

    def runs(experiment: Callable[..., Any], if_failed: object, *args: int) -> Iterator[Any]:
        for seed in SEEDS:
            try:
                yield experiment(line, seed, *args)
            except (LinkError, TimeoutError) as error:
                failures.append(error)
                yield if_failed

    bulk_share = fmean(runs(experiments.bulk, 0))
    both_ways_share = fmean(runs(experiments.both_ways, 0))
    seconds = [s for run in runs(experiments.questions, [inf] * QUESTIONS, QUESTIONS) for s in run]
    return Result(
        bulk_share,
        yardstick.share(line, SEEDS, line.bulk_bytes()),
        both_ways_share,
        experiments.percentile(seconds, 50),
        experiments.percentile(seconds, 95),
        len(failures),
    )


def cells(name: str, result: Result, least_ratio: float) -> list[str]:
    ratio = result.bulk_share / result.yardstick_share if result.yardstick_share else inf
    least_both_ways = LEAST_BOTH_WAYS_OVER_BULK * result.bulk_share
    most_p95_seconds = MOST_P95_SECONDS.get(name, inf)
    return [
        f"{result.bulk_share:.2f}",
        f"{result.yardstick_share:.2f}",
        target(f"{ratio:.2f}", ratio >= least_ratio),
        target(f"{result.both_ways_share:.2f}", result.both_ways_share >= least_both_ways),
        f"{result.median_seconds:.2f} s",
        target(f"{result.p95_seconds:.2f} s", result.p95_seconds <= most_p95_seconds),
        target(str(result.failed_runs), not result.failed_runs),
    ]


def show(title: str, lines: list[Any], label: Callable[[Any], str], least_ratio: float) -> None:
    headings = ["line", "bulk", "yardstick", "ratio", "both ways", "answer, median"]
    with ProcessPoolExecutor() as pool:
        results = zip(lines, pool.map(measure, lines), strict=True)
        table(
            f"{title}: payload as a share of the line's rate, and the time to answer a question",
            [*headings, "answer, 95th percentile", "failed runs"],
            ([label(line), *cells(line.name, result, least_ratio)] for line, result in results),
        )


def describe(line: Any) -> str:
    channel, modem = line.forward, line.forward.modem
    traits = {
        "half duplex": line.half_duplex,
        "fades": channel.faults,
        "jitter": channel.usb.jitter_seconds,
    }
    return ", ".join(
        [
            f"{line.name}: port {channel.baud}",
            f"air {modem.air_baud}",
            f"{modem.packet_bytes}-byte packets",
            f"{modem.loss_rate:.0%} lost",
            *(trait for trait, present in traits.items() if present),
        ]
    )


def fixed() -> None:
    lines = list(experiments.LINES.values())
    show("Typical equipment", lines, lambda line: line.name, LEAST_FIXED_RATIO)


def random() -> None:
    lines = list(experiments.random_lines(RANDOM_LINES_SEED))
    show("Radios drawn at random", lines, describe, LEAST_RANDOM_RATIO)


if __name__ == "__main__":
    main(__doc__, fixed, random)
