"""Whether bytes with no good frame in them were ever frames."""

from math import log

from .layered import LayeredShape
from .odds import at_most
from .plain import PlainShape
from .shape import Shape

SAMPLE_BYTES = 1 << 17
# With so many errors, each sync word turns up by chance about once in 100,000 bytes.
_SYNC_ERRORS: dict[type[Shape], int] = {PlainShape: 2, LayeredShape: 4}
_CHANCE_FAILURES = 1e-7  # for each random byte: frames that seem to begin, and so fail
_UNLIKELY = 1e-4


def has_traces_of_frames(sample: bytes, total_bytes: int, frames_failed: int) -> bool:
    """Whether there are more markers, or remains of their sync words, than chance would make."""
    if _is_unlikely(frames_failed, total_bytes * _CHANCE_FAILURES):
        return True
    for format, errors in _SYNC_ERRORS.items():
        sync, bits = int.from_bytes(format.SYNC), 8 * len(format.SYNC)
        window, found = 0, set()  # a set, so that a pattern that repeats counts once
        for index, byte in enumerate(sample):
            window = (window << 8 | byte) & (1 << bits) - 1
            if (window ^ sync).bit_count() <= errors:
                found.add((window, sample[index : index + format.MARKER_BYTES]))
        if _is_unlikely(len(found), len(sample) * at_most(errors, bits, 0.5)):
            return True
    return False


def _is_unlikely(count: int, expected: float) -> bool:
    """By Chernoff's bound on a Poisson tail."""
    return count > expected > 0 and count * (1 - log(count / expected)) - expected < log(_UNLIKELY)
