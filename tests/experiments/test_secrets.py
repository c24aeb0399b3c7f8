"""No command stores, prints or logs a password, or uses an address that has lost one."""

import shutil
import socket

import pytest

from hbmo_experiments import InputError, run
from hbmo_experiments.cli import execute
from support.commands import TOY, UNTRACKED, files_of, refusal
from support.stores import client_of, new_store, parents_and_children

PIECES = ("Zq7", "Wx8", "Kv9")
PASSWORD = "Zq7/Wx8,#Kv9@"
URL = f"postgresql://me@corp:{PASSWORD}@127.0.0.1/db"


def leaks(*texts):
    return [piece for piece in PIECES for text in texts if piece in str(text)]


@pytest.fixture(scope="module")
def dead_server():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"http://me:{PASSWORD}@127.0.0.1:{unused.getsockname()[1]}"


@pytest.fixture(scope="module")
def logged(tmp_path_factory, hbmo_here, dead_server):
    home = tmp_path_factory.mktemp("logged")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", dead_server)
        output = hbmo_here("run", "-m", *TOY, "runs=1", "seed=0,1", "output=out", cwd=home)
    return home / "out", output


def test_a_job_keeps_and_prints_no_password(logged):
    folder, output = logged
    assert "Connection refused" in output.stderr
    assert output.stderr.count("Warning") == 1
    texts = (content for path, content in files_of(folder).items() if path.suffix != ".png")
    assert not leaks(output.stdout, output.stderr, *texts)


def test_an_address_that_lost_a_part_is_asked_for(logged, capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///elsewhere.db")
    for command in ("resume", "sync"):
        assert "again as tracking.uri=" in refusal(capsys, command, logged[0])
    assert "whole address" in refusal(capsys, "sync", logged[0], "tracking.uri=mysql://me:***@h/db")
    assert execute(["resume", str(logged[0]), UNTRACKED]) == 0
    assert not list(tmp_path.iterdir())


def test_sync_passes_on_no_stored_password_and_outlives_a_damaged_job(logged, tmp_path, capsys):
    whole, damaged = sorted(shutil.copytree(logged[0], tmp_path / "out").glob("toy*"))
    config = whole / "config.yaml"
    config.write_text(config.read_text().replace("***", PASSWORD))
    (damaged / "runs/0000.json").write_text("{")
    store = new_store(tmp_path / "store")
    assert execute(["sync", "out", f"tracking.uri={store}"]) == 1
    assert f"`hbmo resume {damaged}` makes it again" in capsys.readouterr().err
    (parent,), _ = parents_and_children(client_of(store))
    assert parent.info.status == "FINISHED"
    files = files_of(tmp_path / "store")
    assert any(path.name == "config.yaml" for path in files)
    assert not leaks(*(content for path, content in files.items() if path.suffix != ".png"))


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", f"traking.uri={URL}"),
        ("run", "tracking.uri", URL),
        ("run", f"--tracking-uri={URL}"),
        ("run", f"tracking={URL}"),
        ("run", "--cfg", URL),
        ("run", *TOY, f"tracking.uri=me@corp:{PASSWORD}@host"),
        ("run", *TOY, f"tracking.uri=oracle://host/db?password={PASSWORD}"),
        ("run", *TOY, f"ray.address=me:{PASSWORD}@127.0.0.1:1"),
        ("run", *TOY, "ray.address=me:Zq7@127.0.0.1:1"),
        ("tune", *TOY, f"tune.storage=nodriver://me:{PASSWORD}@127.0.0.1/db"),
        ("tune", *TOY, f"tune.storage=mssql+nodriver:///?odbc_connect=UID=me;PWD={PASSWORD}"),
        ("sync", URL),
        (URL,),
    ],
)
def test_a_refusal_echoes_no_password(arguments, capsys):
    assert not leaks(refusal(capsys, *arguments))


def test_a_printed_config_and_a_scripts_error_hold_no_password(capsys):
    assert execute(["run", "--cfg", "job", f"tracking.uri={URL}"]) == 0
    assert execute(["tune", "--cfg", "job", *TOY, f"tune.storage={URL}"]) == 0
    shown = capsys.readouterr().out
    assert shown.count("me@corp:***@127.0.0.1/db") == 2
    with pytest.raises(InputError) as raised:
        run(tracking={"enabled": URL})
    assert not leaks(shown, raised.value, raised.value.args)
