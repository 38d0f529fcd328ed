"""Earlier releases, taken out of git history, to run against the working tree.

A test that uses `old` or `old_command` runs once for each release. Only the newest release runs by
default, and the others count as slow. A test can name its releases with `releases` instead.
"""

import importlib.util
import io
import os
import subprocess
import sys
import zipfile
from functools import cache

import pytest

from ..support import ROOT

COMMITS = {1: "0979863", 2: "dea13b8"}


def releases(*numbers):
    """Return a mark that runs a test against just these releases, none of which counts as slow."""
    return pytest.mark.parametrize("release", numbers, indirect=True, ids="release {}".format)


@pytest.fixture(
    params=[pytest.param(n, marks=[pytest.mark.slow] * (n < max(COMMITS))) for n in COMMITS],
    ids="release {}".format,
)
def release(request):
    return request.param


@pytest.fixture(scope="session")
def extract(tmp_path_factory):
    """A function that unpacks a release once, and returns its directory."""

    @cache
    def extract(release):
        command = ["git", "-C", ROOT, "archive", "--format=zip", COMMITS[release], "hamlink"]
        try:
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            give_up = pytest.fail if os.environ.get("CI") else pytest.skip
            give_up(f"needs git, and a clone that has commit {COMMITS[release]}")
        tree = tmp_path_factory.mktemp(f"release_{release}_")
        zipfile.ZipFile(io.BytesIO(archive)).extractall(tree)
        return tree

    return extract


@pytest.fixture
def old(release, extract):
    """The release's package, under another name. Its imports are all relative."""
    name = f"hamlink_{release}"
    if name not in sys.modules:
        path = extract(release) / "hamlink/__init__.py"
        spec = importlib.util.spec_from_file_location(name, path)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
        importlib.import_module(f"{name}.testing")
        importlib.import_module(f"{name}.cli.group")
    return sys.modules[name]


@pytest.fixture
def old_command(release, extract):
    code = f"import sys; sys.path.insert(0, {str(extract(release))!r}); import hamlink.cli as cli; "
    code += "assert cli.__file__.startswith(sys.path[0]); cli.main()"
    return sys.executable, "-c", code
