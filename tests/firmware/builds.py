"""Builds the C programs, into build/. A build is kept for as long as its inputs stay the same."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

from ..support import ROOT

FIRMWARE, HERE = ROOT / "firmware", Path(__file__).parent
LIBRARY = sorted((FIRMWARE / "src").glob("*.c"))
BARE_METAL = FIRMWARE / "examples/bare_metal"
ARDUINO_CORE = Path("/usr/share/arduino/hardware")

WARNINGS = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror"]
SANITIZED = ["-g", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
SMALL = ["-Os", "-flto", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
NO_LTO = [flag for flag in SMALL if flag != "-flto"]
AVR = ["avr-gcc", "-mmcu=atmega328p"]
CORTEX_M0 = ["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "-nostartfiles"]


def lacking(what):
    """CI installs everything, so there nothing may be skipped."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            lacking(program)


@cache
def _inputs():
    files = [
        p
        for p in [*FIRMWARE.rglob("*"), *HERE.glob("*.[ch]"), *(ROOT / "tools").glob("*.c")]
        if p.is_file()
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).digest()


def _once(name, recipe, make):
    digest = hashlib.sha256(_inputs() + repr(recipe).encode()).hexdigest()[:16]
    (folder := ROOT / "build" / f"{name}-{digest}").mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / name).exists():
            make(folder).rename(folder / name)
    return folder / name


def _call(*command):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stderr


def build(name, compiler, *arguments):
    need(compiler[0])
    command = [*compiler, f"-I{FIRMWARE}/src", *arguments]

    def make(folder):
        _call(*command, "-o", folder / "new")
        return folder / "new"

    return _once(name, command, make)


def puppet():
    _check_for("cc with AddressSanitizer", *SANITIZED)
    return build("puppet", ["cc"], *WARNINGS, *SANITIZED, *LIBRARY, HERE / "puppet.c")


def posix_echo():
    """With no more than its page says."""
    return build("echo", ["cc"], "-std=c99", *LIBRARY, FIRMWARE / "examples/posix/echo.c")


def fuzzer():
    flags = *WARNINGS, *SANITIZED, "-fsanitize=fuzzer"
    _check_for("clang with libFuzzer", "-fsanitize=fuzzer-no-link,address", compiler="clang")
    return build("fuzzer", ["clang"], *flags, *LIBRARY, HERE / "fuzz.c")


def avr_image(*sources, flags=SMALL):
    sources = sources or (BARE_METAL / "echo.c", BARE_METAL / "atmega328p.c")
    return build("avr.elf", AVR, *WARNINGS, *flags, f"-I{BARE_METAL}", *LIBRARY, *sources)


def microbit_image(flags=SMALL):
    linking = "--specs=nano.specs", f"-T{BARE_METAL}/microbit.ld"
    sources = BARE_METAL / "echo.c", BARE_METAL / "microbit.c"
    return build("microbit.elf", CORTEX_M0, *WARNINGS, *flags, *linking, *LIBRARY, *sources)


def sketch(name, *changes):
    """One of the examples. Each change is (old, new)."""
    text = (FIRMWARE / f"examples/{name}/{name}.ino").read_text()
    for old, new in changes:
        assert text.count(old) == 1
        text = text.replace(old, new)
    image = sketch_of(text)
    assert not (image.parent / "warnings").read_text()
    return image


def sketch_of(text, name="Sketch"):
    """For the Uno, with firmware/ as its library."""
    need("arduino-builder", "avr-gcc")

    def make(folder):
        for part in name, "libraries", "out":
            shutil.rmtree(folder / part, ignore_errors=True)
            (folder / part).mkdir()
        shutil.copytree(FIRMWARE, folder / "libraries/hamlink")
        (folder / f"{name}/{name}.ino").write_text(text)
        said = _call(
            *("arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-warnings", "all"),
            *("-hardware", ARDUINO_CORE, "-hardware", "/usr/share/arduino-builder"),
            *("-tools", "/usr/bin", "-libraries", folder / "libraries"),
            "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__",  # for Debian's core
            *("-build-path", folder / "out", folder / f"{name}/{name}.ino"),
        )
        ours = [line for line in said.splitlines(True) if line.startswith(str(folder))]
        (folder / "warnings").write_text("".join(line for line in ours if "warning:" in line))
        return folder / f"out/{name}.ino.elf"

    return _once("sketch.elf", text, make)


def avr_board():
    _check_for("libsimavr-dev and libelf-dev", "-lsimavr", "-lelf")
    sources = HERE / "avr_board.c", "-lsimavr", "-lelf"
    return build("avr_board", ["cc"], "-O2", "-Wall", "-Wextra", "-Werror", *sources)


@cache
def _links(compiler, flags):
    command = [compiler, "-xc", "-", *flags, "-o", os.devnull]
    return not subprocess.run(command, input=b"int main(void){}", capture_output=True).returncode


def _check_for(what, *flags, compiler="cc"):
    need(compiler)
    if not _links(compiler, flags):
        lacking(what)


def sizes(image):
    """Bytes of flash, and of static RAM."""
    is_avr = image.name != "microbit.elf"
    report = subprocess.check_output(["avr-size" if is_avr else "arm-none-eabi-size", image])
    text, data, bss = map(int, report.splitlines()[1].split()[:3])
    return text + data, data + bss
