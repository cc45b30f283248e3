"""The package as users get it: installed outside the checkout, and started afresh."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import venv

import pytest
from helpers import ROOT
from packaging.requirements import Requirement

import gravitate

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
RUN = ["run", "sphere", "--dim", "2", "--method", "gsa", "--seed", "1", "--json"]


def call(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr + done.stdout[-20_000:]
    return done.stderr + done.stdout


def pip(*arguments):
    call(sys.executable, "-m", "pip", *arguments, "--no-deps", "--no-build-isolation", "--no-index")


def run_installed(site, **variables):
    environment = {**os.environ, "PYTHONPATH": str(site), **variables}
    return call(sys.executable, site / "bin" / "gravitate", *RUN, env=environment, cwd=site.parent)


@pytest.mark.parametrize(("machine", "wanted"), [("aarch64", False), ("x86_64", True)])
def test_minionpy_is_asked_for_only_where_it_has_a_wheel(machine, wanted):
    extras = PROJECT["optional-dependencies"]
    needs = [Requirement(line) for lines in extras.values() for line in lines]
    here = {"sys_platform": "linux", "platform_machine": machine}
    assert {need.marker.evaluate(here) for need in needs if need.name == "minionpy"} == {wanted}


@pytest.mark.parametrize("line", ["run cec2014/f1", "study --methods jso --problems sphere"])
def test_what_needs_minionpy_says_so_on_arm(cli, monkeypatch, line):
    monkeypatch.setitem(sys.modules, "minionpy", None)
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    assert cli(line).refused("minionpy, which has no wheel for Linux on ARM")


def test_the_version_is_the_same_in_both_places():
    assert PROJECT["version"] == gravitate.__version__


def test_help_loads_neither_numba_nor_scipy():
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    loaded = call(sys.executable, "-c", f"{report}; import gravitate._cli as c; c.main(['--help'])")
    assert "Commands" in loaded
    assert not {"numba", "scipy", "numpy"} & set(loaded.split())


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    shutil.copytree(ROOT / "src", copy / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.mark.slow
def test_a_wheel_runs_and_compiles_only_once(source, tmp_path):
    pip("wheel", source, "--wheel-dir", tmp_path)
    pip("install", *tmp_path.glob("*.whl"), "--target", site := tmp_path / "site")
    assert (site / "gravitate" / "py.typed").exists()
    first, second = (run_installed(site, NUMBA_DEBUG_CACHE="1") for _ in range(2))
    assert f"data saved to '{site}" in first
    assert "data loaded" in second
    assert "data saved" not in second


@pytest.mark.slow
def test_a_git_install_runs_with_nowhere_to_write(source, tmp_path):
    for command in ("init", "add .", "-c user.name=t -c user.email=t@example.org commit -m t"):
        call("git", *command.split(), cwd=source)
    pip("install", f"git+{source.as_uri()}", "--no-compile", "--target", site := tmp_path / "site")
    # Files in the way stop even root from making a cache folder.
    for package in site.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (blocked := tmp_path / "home").touch()
    found = run_installed(site, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert json.loads(found)["fun"] < 1e-15


#: Between them, these use every dependency. Their slow tests are left out.
TESTS_OF_DEPENDENCIES = [
    "api/test_scipy_habits.py",
    "base",
    "checkpoint/test_checkpoints.py",
    "cli",
    "evaluation/test_workers.py",
    "problems",
    "run/test_mixes.py",
    "sklearn",
    "space",
    "study/test_exports.py",
    "study/test_report.py",
    "tables",
]


@pytest.mark.slow
def test_the_oldest_allowed_dependencies_work(tmp_path):
    extras = PROJECT["optional-dependencies"]
    lines = [
        line for name in ("plot", "study", "peers", "sklearn", "dask") for line in extras[name]
    ]
    needs = [line for line in PROJECT["dependencies"] + lines if not line.startswith("gravitate")]
    assert all(">=" in need for need in needs)
    venv.create(tmp_path / "venv")
    python = tmp_path / "venv/bin/python"
    oldest = [need.replace(">=", "==", 1) for need in needs]
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", *oldest,
         "pytest", "hypothesis")  # fmt: skip
    variables = {"PYTHONPATH": str(ROOT / "src"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    tests = [ROOT / "tests" / name for name in TESTS_OF_DEPENDENCIES]
    options = ["-q", "-m", "not slow", "-p", "no:cacheprovider", "--basetemp", tmp_path / "tests"]
    call(python, "-m", "pytest", *options, *tests, env=os.environ | variables, cwd=ROOT)
