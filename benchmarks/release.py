"""The last release's source, so that a benchmark can run it beside the present code."""

import io
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE = "650d3b3"
ROOT = Path(__file__).parents[1]


@contextmanager
def released_source():
    """Yield a folder to put on PYTHONPATH."""
    packed = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(packed)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder, "src")
