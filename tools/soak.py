#!/usr/bin/env python3
"""Run the link's random scenarios over many seeds. It needs the `test` extra."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from report import from_tests

run_scenario = from_tests("link.scenario").run_scenario


def outcome(seed: int) -> str:
    try:
        return str(run_scenario(seed))
    except Exception as error:
        print(f"seed {seed}: {error!r}", flush=True)
        return "FAILED"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        counts = Counter(
            pool.map(outcome, range(args.first, args.first + args.seeds), chunksize=50)
        )
    for name, count in sorted(counts.items()):
        print(f"{count:>8,} {name}")
    return 1 if counts["FAILED"] else 0


if __name__ == "__main__":
    sys.exit(main())
