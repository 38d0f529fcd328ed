#!/usr/bin/env python3
"""Run the link's random scenarios over many seeds. It needs the `test` extra."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from report import from_tests


def outcome(ends: str, seed: int) -> str:
    try:
        return str(from_tests(f"{ends}.scenario").run_scenario(seed))
    except Exception as error:
        print(f"seed {seed}: {error!r}", flush=True)
        return "FAILED"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--firmware", action="store_true", help="with the C end")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.seeds)
    run = partial(outcome, "firmware" if args.firmware else "link")
    with ProcessPoolExecutor() as pool:
        counts = Counter(pool.map(run, seeds, chunksize=50))
    for name, count in sorted(counts.items()):
        print(f"{count:>8,} {name}")
    return 1 if counts["FAILED"] else 0


if __name__ == "__main__":
    sys.exit(main())
