import os
import runpy
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, full_disk


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Define a compiled function anew, as another process would, and call it."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setitem(sys.modules, "double", sys)  # Numba looks its module up.
    file = tmp_path / "double.py"
    file.write_text("from gravitate._base.jit import jit\n@jit\ndef double(x): return 2 * x")

    def was_cached():
        double = runpy.run_path(str(file), run_name="double")["double"]
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    return was_cached


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_is_compiled_afresh_and_mended(fresh, tmp_path, suffix, kept):
    assert not fresh()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert [fresh(), fresh()] == [False, True]


def test_damaged_machine_code_is_never_run(fresh, tmp_path):
    assert not fresh()
    (file,) = tmp_path.rglob("*.nbc")
    data = file.read_bytes()
    file.write_bytes(data[:1000] + bytes(500) + data[1500:])
    assert [fresh(), fresh()] == [False, True]


def test_a_full_disk_costs_only_the_cache(fresh):
    with full_disk():
        assert not fresh()
    assert [fresh(), fresh()] == [False, True]


def python(code, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    command = [sys.executable, "-W", "error", "-c", code]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_code_of_another_version_is_never_run(tmp_path):
    """The compiled function's own file stays the same, and only a helper's changes."""
    package = tmp_path / "gravitate"
    shutil.copytree(ROOT / "src/gravitate", package, ignore=shutil.ignore_patterns("__pycache__"))
    code = "import gravitate, numpy as np\n"
    code += "low, high, rng = np.zeros(2), np.ones(2), np.random.default_rng(0)\n"
    code += "print(gravitate.physics.redraw(np.full((1, 2), 9.0), low, high, rng))"
    before = python(code, PYTHONPATH=tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache").stdout
    helper = package / "physics/_draws.py"
    helper.write_text(helper.read_text().replace("np.uint64(30)", "np.uint64(29)"))
    after, afresh = (
        python(code, PYTHONPATH=tmp_path, NUMBA_CACHE_DIR=tmp_path / name).stdout
        for name in ("cache", "empty")
    )
    assert before != after == afresh


def test_auto_compiles_nothing(tmp_path):
    code = "import gravitate; gravitate.minimize(sum, [(-5, 5)] * 2, max_evals=2000)"
    assert python(code, NUMBA_CACHE_DIR=tmp_path).returncode == 0
    assert not list(tmp_path.rglob("*.nbc"))


def test_without_numba_the_kernel_names_the_switch():
    code = "import gravitate; gravitate.minimize(sum, [(0, 1)] * 3, 'gsa')"
    assert "cannot run while NUMBA_DISABLE_JIT is set" in python(code, NUMBA_DISABLE_JIT=1).stderr
