"""One connection after another, or many at once."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

MAX_CONNECTIONS = 256  # further clients wait in the kernel's queue


async def keep_connecting(
    connect: Callable[[asyncio.Event], Coroutine[Any, Any, None]], at_once: bool
) -> None:
    """Run `connect` again and again. With `at_once`, the next begins when one sets its event."""
    slots = asyncio.Semaphore(MAX_CONNECTIONS if at_once else 1)

    async def one(arrived: asyncio.Event) -> None:
        await connect(arrived)
        arrived.set()
        slots.release()

    async with asyncio.TaskGroup() as connections:
        while await slots.acquire():
            arrived = asyncio.Event()
            connections.create_task(one(arrived))
            await arrived.wait()
