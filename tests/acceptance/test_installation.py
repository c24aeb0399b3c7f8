"""The last commit, installed as users install it. This needs the package index."""

import subprocess
import sys

import pytest

from support.commands import environment, result_of
from support.reference_data import PROJECT


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder / "bin"


@pytest.mark.parametrize("way", ["git", "wheel"])
def test_installed_command_runs_beside_the_users_own_modules(way, programs, tmp_path):
    source = f"git+{PROJECT.as_uri()}"
    pip = [programs / "python", "-m", "pip", "--quiet"]
    if way == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, source], check=True)
        (source,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "uninstall", "--yes", "hbmo-lab"], check=True)
    subprocess.run([*pip, "install", source], check=True)
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf/config.yaml").write_text("seed: wrong")
    (tmp_path / "problems.py").write_text("raise SystemExit('the wrong module was imported')")
    command = [programs / "hbmo", "run", "output=out"]
    subprocess.run(command, cwd=tmp_path, env=environment(), check=True)
    assert all(run["feasible"] and run["verified"] for run in result_of(tmp_path / "out")["runs"])
