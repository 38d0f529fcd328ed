"""Every public name, argument and flag of each release is still there, and means the same."""

import dataclasses
import enum
import inspect
from inspect import Parameter

import click

import hamlink
import hamlink.testing
from hamlink.cli.group import cli

from .conftest import COMMITS, releases

pytestmark = releases(*COMMITS)

POSITIONAL = Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD
VARIADIC = Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def check_call(was, now):
    assert inspect.iscoroutinefunction(was) == inspect.iscoroutinefunction(now), now
    before, after = inspect.signature(was).parameters, inspect.signature(now).parameters
    for index, (name, parameter) in enumerate(before.items()):
        assert name in after, (now, name)
        assert after[name].kind == parameter.kind, (now, name)
        if parameter.kind in POSITIONAL:
            assert list(after).index(name) == index, (now, name)
        if parameter.default is not Parameter.empty:
            assert repr(after[name].default) == repr(parameter.default), (now, name)
    for name in after.keys() - before.keys():
        assert after[name].default is not Parameter.empty or after[name].kind in VARIADIC, name


def check_class(was, now):
    assert {base.__name__ for base in was.__mro__} <= {base.__name__ for base in now.__mro__}
    assert public(was) <= public(now), now
    if issubclass(was, enum.Enum):
        assert all(now[member.name].value == member.value for member in was)
    if dataclasses.is_dataclass(was):
        assert was.__dataclass_params__.frozen == now.__dataclass_params__.frozen, now
    for name in public(was) | {"__init__"}:
        if inspect.isfunction(getattr(was, name, None)):
            check_call(getattr(was, name), getattr(now, name))


def test_names_and_arguments(old):
    for before, after in (old, hamlink), (old.testing, hamlink.testing):
        assert set(before.__all__) <= set(after.__all__)
        for name in before.__all__:
            was, now = getattr(before, name), getattr(after, name)
            (check_class if inspect.isclass(was) else check_call)(was, now)


def test_what_a_pair_and_its_transport_offer(old):
    async def offered(testing):
        async with testing.connect() as pair:
            transport = pair.a.writer.transport
            await transport.wait_connected()
            assert transport.get_extra_info("hamlink_diagnosis", "missing") is None
            counters = transport.get_extra_info("hamlink_stats").as_dict()
            return public(pair), public(pair.a), public(pair.a.writer), set(counters)

    before, after = (t.run(offered(t)) for t in (old.testing, hamlink.testing))
    assert all(was <= now for was, now in zip(before, after, strict=True))


def test_the_extremes_of_every_setting_are_still_taken(release, old):
    extremes = {
        "data_bits": (1, 247),
        "burst_bits": (1, 32768),
        "max_payload": (1, 16384),
        "window_bytes": (1, 2**24),
        "line_baud": (1, 1e12),
        "turnaround": (0, 60),
        "connect_timeout": (0.01, None),
        "peer_timeout": (0.01, None),
        "idle_timeout": (0.01, None),
    }
    if release >= 2:
        extremes |= {
            "burst_bits": (0, 32768),
            "expected_ber": (0, 0.05),
            "expected_loss": (0, 0.5),
            "short_frames": (True, False),
        }
    for name, values in extremes.items():
        for value in values:
            was = dataclasses.asdict(old.LinkConfig(**{name: value}))
            assert was.items() <= dataclasses.asdict(hamlink.LinkConfig(**was)).items()


def test_commands_and_flags(old):
    for name, command in old.cli.group.cli.commands.items():
        params = cli.commands[name].params
        flags = {flag: p for p in params for flag in p.opts + p.secondary_opts}
        arguments = iter(p for p in params if isinstance(p, click.Argument))
        kept = []
        for was in command.params:
            now = next(arguments) if isinstance(was, click.Argument) else flags[was.opts[0]]
            kept.append(now)
            assert now.default == was.default, (name, was.name)
            assert now.required <= was.required, (name, was.name)
            if isinstance(was, click.Option):
                assert set(was.opts + was.secondary_opts) <= set(now.opts + now.secondary_opts)
                assert (now.is_flag, now.nargs) == (was.is_flag, was.nargs), (name, was.name)
                assert now.multiple >= was.multiple, (name, was.name)
            if isinstance(was.type, click.Choice):
                assert set(was.type.choices) <= set(now.type.choices), (name, was.name)
        assert not [p.name for p in params if p.required and p not in kept]
