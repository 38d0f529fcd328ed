import ast
import graphlib
import subprocess
import sys

import pytest

from .support import ROOT

LAYERS = ["coding", "framing", "link", "aio", "endpoints", "transfer", "bridge", "testing", "cli"]
IO_AND_CLOCKS = {"asyncio", "socket", "time", "os", "threading", "selectors", "datetime"}


def imports(path):
    """The first name of each import: a layer for relative ones, else a top-level module."""
    depth = len(path.relative_to(ROOT / "hamlink").parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
            yield node.module.split(".")[0]


def test_a_layer_imports_only_those_below_it():
    for height, layer in enumerate(LAYERS):
        forbidden = set(LAYERS[height + 1 :]) | (IO_AND_CLOCKS if height < 3 else set())
        forbidden |= set() if layer == "cli" else {"click", "rich"}
        for path in (ROOT / "hamlink" / layer).rglob("*.py"):
            assert not forbidden & set(imports(path)), path


def test_only_the_front_ends_of_the_simulator_import_it():
    paths = (ROOT / "hamlink").rglob("*.py")
    users = [path.stem for path in paths if "testing" in imports(path)]
    assert sorted(users) == ["demo", "lossy", "plot", "sweep"]


def loaded_by(code):
    command = [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"]
    return set(subprocess.check_output(command, text=True).split())


def test_the_library_loads_no_command_line_or_test_packages():
    assert not {"click", "rich", "pytest", "serialx"} & loaded_by("import hamlink.testing")


@pytest.mark.parametrize("command", ["send", "receive", "bridge"])
def test_a_command_that_carries_data_does_not_load_the_simulator(command):
    loaded = loaded_by(f"from hamlink.cli.group import invoke; invoke(['{command}', '--help'])")
    assert f"hamlink.cli.commands.{command}" in loaded
    assert "hamlink.testing" not in loaded


def test_the_command_loads_nothing_posix_or_optional_until_it_is_needed():
    assert not {"hamlink.aio.pty", "hamlink.endpoints.claim", "matplotlib"} & loaded_by(
        "from hamlink.cli.group import cli; list(cli.commands.values())"
    )
    posix = {"termios", "tty", "pty", "fcntl", "resource", "pwd", "grp"}
    users = [p.name for p in (ROOT / "hamlink").rglob("*.py") if posix & set(imports(p))]
    assert sorted(users) == ["claim.py", "outputs.py", "pty.py", "queues.py"]  # and only late


def test_no_modules_import_each_other():
    """Imports inside functions and those for type checking count too."""

    def targets(path):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                yield target / "__init__.py" if target.is_dir() else target.with_suffix(".py")

    paths = list((ROOT / "hamlink").rglob("*.py"))
    order = graphlib.TopologicalSorter({path: set(targets(path)) for path in paths})
    assert set(order.static_order()) == set(paths)
