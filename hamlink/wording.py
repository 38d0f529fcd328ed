"""Small help with messages."""


def count_of(count: int, noun: str) -> str:
    """As in "1 byte" and "2,048 bytes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
