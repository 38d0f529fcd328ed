"""The code in the README and the guides runs, and the reference is complete."""

import asyncio
import dataclasses
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hamlink
import hamlink.testing
from hamlink.cli.group import cli

from .support import ROOT, close

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{index}")
        for page in PAGES
        for index, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


@pytest.mark.parametrize("code", blocks("python"))
async def test_python(code, tmp_path):
    async def answer(path):
        reader, writer = await hamlink.open_serial_connection(path)
        writer.write(await reader.readline())
        await close(writer)

    script = tmp_path / "test_example.py"
    runner = ["-m", "pytest", "-p", "no:asyncio"] if "def test_" in code else []
    async with hamlink.testing.lossy_ptys(hamlink.testing.Channel()) as line:
        script.write_text(code.replace("/dev/ttyUSB0", line.paths[0]))
        far_end = [answer(line.paths[1])] if "/dev/ttyUSB0" in code else []
        command = [sys.executable, *runner, script]
        running = asyncio.to_thread(subprocess.run, command, cwd=tmp_path, capture_output=True)
        result, *_ = await asyncio.gather(running, *far_end)
    assert (result.returncode, result.stderr) == (0, b""), result.stdout


@pytest.mark.parametrize("session", blocks("console"))
def test_console(session, tmp_path):
    """Each command succeeds. Where the page shows output, those lines are in it."""
    shutil.copy(ROOT / "README.md", tmp_path)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for step in session.split("$ ")[1:]:
        command, *shown = step.splitlines()
        output = subprocess.check_output(command, shell=True, cwd=tmp_path, env=env, text=True)
        assert set(shown) <= set(output.splitlines())


def test_the_other_commands_have_valid_arguments():
    text = "".join(block.values[0] for block in blocks("sh"))
    lines = re.findall(r"(?:^|\| )hamlink ([^|\n]*)", text, re.M) + re.findall(
        r"'hamlink (.*?)'", text
    )
    assert len(lines) > 10
    for line in lines:
        name, *args = shlex.split(line, comments=True)
        cli.commands[name].make_context(name, args)


def test_every_public_name_is_documented():
    def missing(names, page):
        text = (ROOT / "docs" / page).read_text()
        return [name for name in names if not re.search(rf"`(await |@)?{name}\b", text)]

    assert not missing(hamlink.__all__, "reference.md")
    assert not missing(hamlink.testing.__all__, "testing.md")
    assert not missing(hamlink.Stats().as_dict(), "reference.md")
    settings = (ROOT / "docs/settings.md").read_text()
    for field in dataclasses.fields(hamlink.LinkConfig):
        assert re.search(rf'\| `{field.name}` \| `?"?{field.default}\b', settings), field.name


def test_links_lead_somewhere():
    for page in PAGES:
        prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [heading.replace(" ", "-") for heading in headings], (page, anchor)
