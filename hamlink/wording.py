"""Small help with messages."""


def count_of(count: int, noun: str) -> str:
    """As in "1 byte" and "2,048 bytes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """As in "0.25 s" and "417 s"."""
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"
