"""The pytest plugin, which pytest finds wherever hamlink is installed."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any

import pytest

from .simulator import Pair, connect


@pytest.fixture
def hamlink_pair(
    request: pytest.FixtureRequest,
) -> Callable[..., AbstractAsyncContextManager[Pair]]:
    """`hamlink.testing.connect`; a failing test also reports the faults that were injected."""

    @asynccontextmanager
    async def reporting(*args: Any, **kwargs: Any) -> AsyncIterator[Pair]:
        async with connect(*args, **kwargs) as pair:
            try:
                yield pair
            finally:
                report = f"a to b: {pair.a.injected}\nb to a: {pair.b.injected}"
                request.node.add_report_section("call", "hamlink", report)

    return reporting
