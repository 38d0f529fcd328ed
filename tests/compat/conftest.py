"""Release 1, taken out of git history, to run against the working tree."""

import importlib.util
import io
import os
import subprocess
import sys
import zipfile

import pytest

from ..support import ROOT

RELEASE_1 = "0979863"


@pytest.fixture(scope="session")
def old_tree(tmp_path_factory):
    command = ["git", "-C", ROOT, "archive", "--format=zip", RELEASE_1, "hamlink"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"needs git, and a clone that has commit {RELEASE_1}")
    tree = tmp_path_factory.mktemp("release")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(tree)
    return tree


@pytest.fixture(scope="session")
def old(old_tree):
    """The package, under another name. Its imports are all relative."""
    spec = importlib.util.spec_from_file_location("hamlink_1", old_tree / "hamlink/__init__.py")
    sys.modules[spec.name] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    importlib.import_module("hamlink_1.testing")
    importlib.import_module("hamlink_1.cli.group")
    return package


@pytest.fixture(scope="session")
def old_command(old_tree):
    code = f"import sys; sys.path.insert(0, {str(old_tree)!r}); import hamlink.cli as cli; "
    code += "assert cli.__file__.startswith(sys.path[0]); cli.main()"
    return sys.executable, "-c", code
