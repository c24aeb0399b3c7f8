"""Every page's examples, in a folder outside the checkout and against the installed wheel."""

import os
import subprocess
import sys
import sysconfig

import pytest
from filelock import FileLock

from support.commands import environment, result_of
from support.manual import PAGES, blocks_of, follow, name_of
from support.reference_data import PROJECT

WITH_EXAMPLES = [page for page in PAGES if any(b.kind == "script" for b in blocks_of(page))]
RELEASE = "3569355"


def git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=PROJECT, text=True)


def released_pages():
    names = git("ls-tree", "--name-only", RELEASE, "README.md", "docs/").split()
    texts = {name: git("show", f"{RELEASE}:{name}") for name in names if name.endswith(".md")}
    return [name for name, text in texts.items() if "```sh" in text or "```python" in text]


def users_environment(*programs):
    settings = environment(PATH=os.pathsep.join([*map(str, programs), os.environ["PATH"]]))
    del settings["PYTHONPATH"]
    return settings


@pytest.fixture(scope="module")
def installed(tmp_path_factory, worker_id):
    """A new environment with the wheel, which borrows only the dependencies from this one."""
    base = tmp_path_factory.getbasetemp()
    root = (base if worker_id == "master" else base.parent) / "wheel"
    with FileLock(f"{root}.lock"):
        if not (root / "bin/hbmo").exists():
            subprocess.run([sys.executable, "-m", "venv", root], check=True)
            pip = [root / "bin/pip", "--quiet"]
            subprocess.run([*pip, "wheel", "--no-deps", "-w", root, PROJECT], check=True)
            install = [*pip, "install", "--no-deps", *root.glob("*.whl")]
            subprocess.run(install, env=users_environment(), check=True)
            (packages,) = root.glob("lib/*/site-packages")
            (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    env = users_environment(root / "bin")
    where = ["python", "-c", "import hbmo; print(hbmo.__file__)"]
    assert subprocess.check_output(where, cwd=base, env=env, text=True).startswith(str(root))
    return env


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name_of)
def test_a_reader_can_follow_the_page(page, installed, tmp_path):
    follow(page, tmp_path, installed)


@pytest.mark.parametrize("name", released_pages())
def test_the_released_manual_still_works(name, installed, tmp_path_factory):
    page = tmp_path_factory.mktemp("released") / name.removeprefix("docs/")
    page.write_text(git("show", f"{RELEASE}:{name}"), encoding="utf-8")
    follow(page, tmp_path_factory.mktemp("reader"), installed)


def test_the_readmes_first_command_works_in_a_fresh_clone(tmp_path):
    """Its second is the last line of `.ci/run`."""
    subprocess.run(["git", "clone", "--quiet", PROJECT, tmp_path], check=True)
    first = next(blocks_of(tmp_path / "README.md"))
    subprocess.run(first.text, shell=True, cwd=tmp_path, env=users_environment(), check=True)
    (job,) = tmp_path.glob("outputs/**/result.json")
    assert all(run["feasible"] and run["verified"] for run in result_of(job.parent)["runs"])
