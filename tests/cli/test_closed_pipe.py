import os
from contextlib import redirect_stdout
from pathlib import Path

import pytest

FRONT = "run model.py:pair --bounds 0:1 --objective a --objective b --max-evals 50 --out made.csv"


@pytest.mark.parametrize(
    "line",
    [
        FRONT,
        f"{FRONT} --json",
        "run sphere --dim 2 --max-evals 50 --plot made.svg",
        "select table.csv --max-evals 2 --folds 2 --workers 1 --out made.csv",
    ],
)
def test_files_are_written_though_nobody_reads_the_output(cli, line):
    Path("model.py").write_text("def pair(x): return {'a': x[0], 'b': -x[0]}")
    Path("table.csv").write_text("x,y\n" + "".join(f"{k % 7}.5,{k % 2}\n" for k in range(20)))
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w", buffering=1) as pipe, redirect_stdout(pipe):
        assert cli(line).status == 0
    assert [path.stat().st_size > 0 for path in Path().glob("made.*")] == [True]
