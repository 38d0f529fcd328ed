#!/usr/bin/env python3
"""Set up .venv in this checkout, if need be, and run something in it.

    python3 tools/run.py demo [FILE]     or any other hamlink command
    python3 tools/run.py test [ARGS]     pytest
    python3 tools/run.py lint            ruff and mypy
    python3 tools/run.py oldest [ARGS]   pytest, with each dependency at its declared minimum

It needs only Python, and keeps nothing outside .venv.
"""

from __future__ import annotations

import hashlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
EXTRAS = {"test": "[test]", "lint": "[lint,plot,test]", "sweep": "[plot]"}


def call(*command: object, quiet: bool = False, cwd: Path | None = None) -> int:
    output = subprocess.DEVNULL if quiet else None
    return subprocess.call(list(map(str, command)), stdout=output, stderr=output, cwd=cwd)


def find_pip() -> list[object]:
    """A pip that installs into .venv. Debian's Python may lack the one that a venv brings."""
    if not PYTHON.exists():
        call(sys.executable, "-m", "venv", "--clear", "--without-pip", VENV)
    own: list[object] = [PYTHON, "-m", "pip"]
    if not call(*own, "-V", quiet=True) or not call(PYTHON, "-m", "ensurepip", quiet=True):
        return own
    borrowed: list[object] = [sys.executable, "-m", "pip", "--python", PYTHON]
    if not call(*borrowed, "-V", quiet=True):
        return borrowed
    sys.exit("this Python has no pip; on Debian or Ubuntu: sudo apt install python3-venv")


def set_up(extras: str) -> None:
    recipe = f"{ROOT}{extras}".encode() + (ROOT / "pyproject.toml").read_bytes()
    stamp = VENV / f"installed-{hashlib.sha256(recipe).hexdigest()[:16]}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"installing hamlink{extras} into {VENV}", file=sys.stderr)
    if call(*find_pip(), "install", "-q", "--disable-pip-version-check", "-e", f"{ROOT}{extras}"):
        sys.exit("the installation failed; pip says why above")
    stamp.touch()


def test(python: Path, args: list[str]) -> int:
    workers = min(8, 2 * (os.cpu_count() or 1))  # many tests wait for a process or a port
    call(python, "-m", "compileall", "-q", ROOT / "hamlink")  # each of those starts sooner
    return call(python, "-m", "pytest", "-n", workers, "--dist", "worksteal", *args, cwd=ROOT)


def test_oldest(args: list[str]) -> int:
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["test"]
    pins = [re.sub(r">=([\d.]+)[^;]*", r"==\1", requirement) for requirement in wanted]
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder) / PYTHON.relative_to(VENV)
        return (
            call(sys.executable, "-m", "venv", folder)
            or call(python, "-m", "pip", "install", "-q", "-e", ROOT, *pins)
            or test(python, args)
        )


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("hamlink needs Python 3.11 or later")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    command, *args = sys.argv[1:]
    if command == "oldest":
        return test_oldest(args)
    set_up(EXTRAS.get(command, ""))
    if command == "test":
        return test(PYTHON, args)
    if command == "lint":
        return (
            call(PYTHON, "-m", "ruff", "check", cwd=ROOT)
            or call(PYTHON, "-m", "ruff", "format", "--check", cwd=ROOT)
            or call(PYTHON, "-m", "mypy", "--strict", "hamlink", "examples", "tools", cwd=ROOT)
        )
    os.execv(PYTHON, [str(PYTHON), "-m", "hamlink", command, *args])


if __name__ == "__main__":
    sys.exit(main())
