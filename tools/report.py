"""Markdown tables for the measuring tools, with a verdict beside each target."""

import argparse
import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

_missed: list[str] = []


def from_tests(module: str) -> Any:
    """An experiment that the tests run a little of."""
    if (root := str(Path(__file__).resolve().parent.parent)) not in sys.path:
        sys.path.insert(0, root)
    return import_module(f"tests.{module}")


def table(title: str, headings: list[str], rows: Iterable[Iterable[object]]) -> None:
    print(f"\n{title}\n")
    for row in (headings, ["---"] * len(headings)):
        print("|", " | ".join(row), "|")
    for cells in rows:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def target(text: str, met: bool) -> str:
    if not met:
        _missed.append(text)
    return text if met else f"{text}: MISSED"


def main(description: str | None, *parts: Callable[[], None]) -> None:
    """Run the parts named on the command line, or all. Exit with 1 if a target was missed."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(by_name))
    names = parser.parse_args().parts
    if unknown := set(names) - set(by_name):
        parser.error(f"no part is called {unknown.pop()}")
    for name in names or by_name:
        by_name[name]()
    sys.exit(1 if _missed else 0)
