"""Says why nothing useful has come from the far end."""

from ..stats import Stats
from ..wording import count_of

SAMPLE_BYTES = 32


def diagnose(stats: Stats, sample: bytes) -> str | None:
    """The likely cause, judged by the counters and the first bytes. None if nobody has spoken."""
    count = count_of(stats.wire_bytes_received, "byte")
    if stats.frames_received > stats.frames_echoed:
        return (
            "frames arrive, but no link came of them; the far end may send bare frames, "
            "or not hear this end: check the wiring towards it"
        )
    if stats.frames_echoed or not stats.wire_bytes_received:
        return None
    if stats.frames_failed:
        return (
            f"no good frame in {count}, but {stats.frames_failed:,} bad; the line is too noisy, "
            "changes some byte values, or the peer is still in an earlier session"
        )
    if sample.isascii() and b"".join(sample.split()).decode().isprintable():
        return (
            f"no hamlink frame in {count}, which begin with the text {sample.decode()!r}; "
            "the peer is not hamlink, or its plain and link ends are swapped"
        )
    return f"no hamlink frame in {count}; check the baud rate, and that the peer runs hamlink"
