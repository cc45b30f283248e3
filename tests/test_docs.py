"""The manual's examples run, page by page, and print what the page shows.

A `python` block runs, and a `text` block right after it is its output. A block whose first line
is `# name.ext` is saved as that file instead. In `sh` blocks, every `gravitate` command runs.
"""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from importlib import import_module, invalidate_caches
from pathlib import Path

import pytest
from helpers import ROOT
from surface import MODULES

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
LONG = {"README.md", "constraints.md", "expensive.md", "explain.md", "problems.md", "selection.md",
        "sheets.md", "simulators.md", "studies.md"}  # fmt: skip


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.name in LONG)) for page in PAGES],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_examples(page, cli, capfd, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())  # As for a script beside the page's files.
    shutil.copytree(ROOT / "examples", "examples")
    namespace = {"__name__": "__main__"}
    for language, code, output in BLOCK.findall(page.read_text()):
        if name := re.match(r"# (\w+\.\w+)\n", code):
            Path(name[1]).write_text(code)
            invalidate_caches()
        elif language == "python":
            capfd.readouterr()
            exec(code, namespace)
            assert not output or capfd.readouterr().out == output
        elif language == "sh":
            for line in re.findall(r"^gravitate (.*)", code.replace("\\\n", ""), re.MULTILINE):
                words = [
                    sys.executable if w == "python" else w for w in shlex.split(line, comments=True)
                ]
                found = cli("", *words)
                assert found.status == 0, (line, found.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    for path, anchor in targets:
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_site_builds_with_every_public_name(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = "".join(page.read_text() for page in (tmp_path / "reference").glob("*.html"))
    for module in (import_module(f"gravitate{name}") for name in MODULES):
        for name in module.__all__:
            assert f'id="{module.__name__}.{name}"' in reference


def test_the_pressure_vessel(capsys):
    runpy.run_path(str(ROOT / "examples" / "pressure_vessel.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith("6059.71 at {'shell': 13, 'head': 7,")


@pytest.mark.slow
def test_the_amplifier(cli):
    found = cli("run --json --config", ROOT / "examples" / "amp.toml").json
    assert found["success"]
    assert found["fun"] < 0.5  # The manual shows 0.3995.


def test_the_laboratory(cli):
    Path("lab.toml").write_text(BLOCK.findall((ROOT / "docs" / "sheets.md").read_text())[0][1])
    found = cli("suggest -n 0 --json --config lab.toml", ROOT / "examples" / "lab.csv").json
    assert found["x"]["solvent"] == "ethanol"
    assert found["outputs"]["impurity"] <= 2
    assert found["fun"] == pytest.approx(86.6, abs=1)
