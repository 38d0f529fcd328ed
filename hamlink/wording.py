"""Small help with messages."""

import os


def count_of(count: int, noun: str) -> str:
    """As in "1 byte" and "2,048 bytes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """As in "0.25 s" and "417 s"."""
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def describe(error: BaseException) -> str:
    """An error in one line, without Python's `[Errno 2]`."""
    if isinstance(error, OSError) and error.strerror:
        name = error.filename
        return f"{os.fsdecode(name)}: {error.strerror}" if name else error.strerror
    return str(error) or type(error).__name__


def printable(text: bytes) -> str:
    """A peer's words, made safe for a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text.decode(errors="replace"))


def clipped(text: str, most: int = 60) -> str:
    """The two ends of a long text."""
    return text if len(text) <= most else f"{text[: most * 2 // 3]}...{text[-most // 4 :]}"
