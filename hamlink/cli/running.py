"""Running a command so that Ctrl-C and SIGTERM unwind it cleanly."""

import asyncio
import signal
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")

_SAME_SIGNAL_SECONDS = 1.0  # `timeout` signals its child, and then the whole group


class Stopped(KeyboardInterrupt):
    def __init__(self, signal_number: int) -> None:
        self.signal_number = signal_number


def stop_signals() -> list[signal.Signals]:
    """Under nohup a hang-up is ignored, and stays so."""
    hang_up = getattr(signal, "SIGHUP", None)
    if hang_up is None or signal.getsignal(hang_up) is signal.SIG_IGN:
        return [signal.SIGINT, signal.SIGTERM]
    return [signal.SIGINT, signal.SIGTERM, hang_up]


def raise_stopped(signal_number: int, _frame: object) -> NoReturn:
    raise Stopped(signal_number)


def run(main: Coroutine[Any, Any, T]) -> T:
    """Like `asyncio.run`. The first signal cancels `main`; a later one does not wait for it."""
    caught: list[tuple[int, float]] = []
    before = {}
    try:
        with asyncio.Runner() as runner:
            loop = runner.get_loop()
            task = loop.create_task(main)

            def on_signal(number: int, frame: object) -> None:
                if not caught:
                    caught.append((number, time.monotonic()))
                    if not loop.is_closed():
                        loop.call_soon_threadsafe(task.cancel)
                elif time.monotonic() > caught[0][1] + _SAME_SIGNAL_SECONDS:
                    raise_stopped(number, frame)

            before = {n: signal.signal(n, on_signal) for n in stop_signals()}
            return loop.run_until_complete(task)
    except asyncio.CancelledError:
        raise Stopped(caught[0][0]) from None
    finally:
        if not caught:  # or else the process is ending, and a repeat may be on its way
            for number, handler in before.items():
                signal.signal(number, handler)


def serve(main: Coroutine[Any, Any, None]) -> None:
    """Run a command for which a signal is the ordinary way to end."""
    with suppress(Stopped):
        run(main)
