"""Makes the standard streams safe to use, in whatever state our parent has left them."""

import io
import os
import sys
from typing import Any

from ..aio.blocking import write_all


def mend_standard_streams() -> None:
    for descriptor, name in enumerate(["stdin", "stdout", "stderr"]):
        if is_closed := getattr(sys, name) is None:
            # Or the next file opened would take its number. Open the wrong way round, it still
            # fails when it is used; messages alone may go nowhere.
            os.open(os.devnull, os.O_RDONLY if name == "stdout" else os.O_WRONLY)
        if descriptor and (is_closed or (os.name == "posix" and not os.get_blocking(descriptor))):
            raw = _WaitingWriter(descriptor, "w", closefd=False)
            setattr(sys, name, io.TextIOWrapper(raw, errors="backslashreplace", write_through=True))


class _WaitingWriter(io.FileIO):
    def write(self, data: Any) -> int:
        write_all(self.fileno(), data)
        return len(data)
