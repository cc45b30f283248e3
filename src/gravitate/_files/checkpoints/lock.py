"""One run at a time on a checkpoint."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gravitate._base.checks import warn


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """The lock is the system's, so it ends with the process. Readers ignore it."""
    from filelock import FileLock, Timeout  # It loads asyncio, which most runs never need.

    lock_path = Path(f"{os.path.realpath(path)}.lock")
    lock = FileLock(lock_path, fallback_to_soft=False)
    try:
        if lock_path.parent.is_dir():  # Otherwise writing the checkpoint says what is wrong.
            lock.acquire(timeout=0)
    except Timeout:
        raise FileExistsError(
            f"The checkpoint {path} is in use by another run: wait for it, or give another path."
        ) from None
    except (OSError, NotImplementedError) as error:
        warn(f"The checkpoint {path} cannot be locked ({error}), so let no other run use it.")
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                lock_path.unlink()
            lock.release()
