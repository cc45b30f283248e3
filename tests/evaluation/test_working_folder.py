"""What the copy of `--folder` holds, and where a program is found."""

import errno
import os
import shutil
import socket
from pathlib import Path
from unittest.mock import Mock

import pytest


@pytest.fixture
def case(cli, monkeypatch):
    """A folder for --folder. Its copies are made in `scratch`, and must all be gone in the end."""
    for name in ("case", "scratch"):
        Path(name).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(Path("scratch").resolve()))
    Path("case/input").write_text("7")
    yield Path("case")
    assert not os.listdir("scratch")


def run_in(cli, folder, script):
    line = f"run --var a=0:1 --max-evals 4 --workers 2 --on-error raise --json --folder {folder} --"
    return cli(line, "sh", "-c", script, "sh", "{a}")


@pytest.mark.usefixtures("case")
def test_a_folder_may_hold_the_temporary_one(cli):
    assert run_in(cli, ".", '[ -z "$(ls scratch)" ] && cat case/input').json["fun"] == 7
    assert run_in(cli, "scratch", "ls | wc -l").json["fun"] == 0


def test_links_of_every_kind(cli, case):
    for name in ("case/a", "case/b", "shared"):
        Path(name).mkdir()
    Path("shared/data").write_text("1")
    links = {
        "case/.#lock": "user@host",
        "case/loop": "loop",
        "case/up": "..",
        "case/a/top": "..",
        "case/a/other": "../b",
        "case/b/other": "../a",
        "case/latest": "b/result",
        "case/outside": "../shared",
        "case/quiet": os.devnull,
        "shared/up": "..",
    }
    for link, target in links.items():
        Path(link).symlink_to(target)
    script = "echo 2 > outside/data && cat a/top/input > latest && cat a/other/result"
    assert run_in(cli, case, script).json["fun"] == 7
    assert Path("shared/data").read_text() == "1"
    assert os.listdir("case/b") == ["other"]


def test_sockets_and_pipes_are_left_out(cli, case):
    os.mkfifo("case/pipe")
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("case/socket")
        found = run_in(cli, case, "ls | wc -l")
    assert found.json["fun"] == 1
    assert found.err.count("sockets, pipes or devices") == 1


def test_a_read_only_folder_gives_copies_that_can_be_written(cli, case):
    Path("case/out").mkdir(0o555)
    script = "find out -perm -200 | wc -l; touch out/result; chmod 0 out"
    assert run_in(cli, case, script).json["fun"] == 1


def test_an_unreadable_file_is_refused_at_once(cli, case, monkeypatch):
    real_open = Path.open

    def refuse(path, *arguments, **options):  # A mode would not stop the superuser.
        if path.name == "input":
            raise PermissionError(13, "Permission denied")
        return real_open(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", refuse)
    assert run_in(cli, case, "echo 1").refused("input: Permission denied")


def test_a_file_may_vanish_while_it_is_copied(cli, case, monkeypatch):
    Path("case/swap").touch()
    real_copy = shutil.copy2

    def copy(source, destination):
        if source.name == "swap":
            source.unlink(missing_ok=True)
        real_copy(source, destination)

    monkeypatch.setattr(shutil, "copy2", copy)
    assert run_in(cli, case, "cat input").json["fun"] == 7


def test_a_program_beside_the_folder(cli, case):
    Path("solve").write_text("#!/bin/sh\ncat input")
    Path("solve").chmod(0o755)
    line = f"run --var a=0:1 --max-evals 1 --json --folder {case} -- ../solve {{a}}"
    assert cli(line).json["fun"] == 7


IN_PARALLEL = "run --var x=0:5 --max-evals 12 --workers 2 --log log.csv"


@pytest.mark.parametrize(
    "script",
    [
        "echo $1 > in; sleep 0.1; cat in",
        "echo $1 > case/input; sleep 0.1; cat case/input",
        "echo $1 > in; sleep 0.1; cat in; rm -f in",
        "echo $1 > draft.$$; mv draft.$$ in; sleep 0.1; cat in",
    ],
)
@pytest.mark.parametrize("flags", ["", "--async --checkpoint c"])
@pytest.mark.usefixtures("case")
def test_parallel_runs_that_share_a_file_stop_before_a_wrong_value(cli, script, flags):
    found = cli(f"{IN_PARALLEL} {flags} --", "sh", "-c", script, "sh", "{x}")
    assert found.status == 1
    assert "own copy of the folder with --folder" in found.err
    rows = [line.split(",") for line in Path("log.csv").read_text().splitlines()[1:]]
    assert all(value in (x, "nan") for x, value, *_ in rows)


@pytest.mark.usefixtures("case")
def test_parallel_runs_may_append_and_have_files_of_their_own(cli):
    script = "echo $1 >> trace; echo $1 > in.$1; sleep 0.05; echo f=$(cat in.$1) g$$=1"
    flags = "--objective f --checkpoint c --report page.html --json"
    assert cli(f"{IN_PARALLEL} {flags} --", "sh", "-c", script, "sh", "{x}").json["nfev"] == 12
    assert len(Path("trace").read_text().split()) == 12


def test_only_the_first_failed_folders_are_kept(cli, case):
    line = f"run --var a=0:1 --max-evals 12 --log log.csv --folder {case} -- false {{a}}"
    assert cli(line).status == 1
    assert len(os.listdir("scratch")) == Path("log.csv").read_text().count("is kept") == 3
    for name in os.listdir("scratch"):
        shutil.rmtree(f"scratch/{name}")


@pytest.mark.parametrize("moment", ["copy", "run"])
def test_a_full_disk_ends_the_run(cli, case, monkeypatch, moment):
    if moment == "copy":
        monkeypatch.setattr(shutil, "copy2", Mock(side_effect=OSError(errno.ENOSPC, "No space")))
    else:
        monkeypatch.setattr(shutil, "disk_usage", Mock(return_value=Mock(free=0, used=10**9)))
    found = cli(f"run --var a=0:1 --max-evals 12 --folder {case} -- echo {{a}}")
    assert found.status == 1
    assert "The disk is full" in found.err
