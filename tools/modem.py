#!/usr/bin/env python3
"""Files through a real software modem and white noise. It needs Debian's minimodem, and NumPy."""

import subprocess
import sys
import tempfile
import wave
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from random import Random

import numpy
from report import main, table, target

SNR_DB, BANDWIDTH_HZ = 8, 3000
FILE_BYTES = 4096
SEEDS = range(24)
RECIPE = "--expected-loss 0.05 --max-payload 128"
OTHERS = "", "--max-payload 128", "--expected-ber 0.003 --max-payload 128"


def call(*command: object, data: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(list(map(str, command)), input=data, capture_output=True)


def add_noise(path: Path, seed: int) -> None:
    with wave.open(str(path)) as file:
        form = file.getparams()
        signal = numpy.frombuffer(file.readframes(form.nframes), "<i2").astype(float)
    # The noise fills the band up to half the sample rate; only a part of it counts in the ratio.
    power = numpy.mean(signal**2) / 10 ** (SNR_DB / 10) * (form.framerate / 2 / BANDWIDTH_HZ)
    noisy = signal + numpy.random.default_rng(seed).normal(0, power**0.5, len(signal))
    with wave.open(str(path), "wb") as file:
        file.setparams(form)
        file.writeframes((noisy * 32767 / abs(noisy).max()).astype("<i2").tobytes())


def trial(flags: str, seed: int) -> tuple[bool, float]:
    """Whether the file arrives whole, and its size over that of what was sent."""
    hamlink, data = (sys.executable, "-m", "hamlink"), Random(seed).randbytes(FILE_BYTES)
    wire = call(*hamlink, "encode", *flags.split(), data=data).stdout
    with tempfile.TemporaryDirectory() as folder:
        sound = Path(folder) / "sound.wav"
        call("minimodem", "--tx", "--file", sound, 1200, data=wire).check_returncode()
        add_noise(sound, seed)
        heard = call("minimodem", "--rx", "--quiet", "--file", sound, 1200).stdout
    result = call(*hamlink, "decode", data=heard)
    assert data.startswith(result.stdout), "wrong bytes"
    assert result.returncode or result.stdout == data, "a silent loss"
    return not result.returncode, len(data) / len(wire)


def bell_202() -> None:
    def row(flags: str) -> list[str]:
        with ProcessPoolExecutor() as pool:
            wholes, rates = zip(*pool.map(trial, [flags] * len(SEEDS), SEEDS), strict=True)
        met = sum(wholes) >= 5 / 6 * len(SEEDS) and min(rates) >= 0.38
        whole = target(f"{sum(wholes)} of {len(SEEDS)}", met or flags != RECIPE)
        return [f"`{flags}`" if flags else "none", f"{min(rates):.2f}", whole]

    table(
        f"{FILE_BYTES:,} bytes at 1200 baud, with noise {SNR_DB} dB down in {BANDWIDTH_HZ:,} Hz",
        ["flags of `hamlink encode`", "rate", "whole"],
        map(row, [*OTHERS, RECIPE]),
    )


if __name__ == "__main__":
    main(__doc__, bell_202)
