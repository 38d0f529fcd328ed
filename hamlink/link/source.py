"""Bytes that a link draws just as it makes a frame, in place of being given them beforehand.

What has been written can only wait its turn. What is still in a source can be overtaken by
something more urgent, or dropped as too old.
"""

from typing import Protocol


class Source(Protocol):
    @property
    def waiting_bytes(self) -> int:
        """About how much `take` could give now. It is 0 exactly if that is nothing."""

    @property
    def is_shared(self) -> bool:
        """Whether urgent bytes may come, for whose sake the line's own queue is kept short."""

    def take(self, size: int) -> bytes:
        """The stream's next bytes: some, and no more than `size` unless they cannot be cut."""
