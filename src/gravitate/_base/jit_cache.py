"""Numba's cache on disk, made safe against upgrades, damaged files and full disks."""

import hashlib
import zlib
from contextlib import suppress
from pathlib import Path

from numba.core.caching import FunctionCache, IndexDataCacheFile

import gravitate


def _digest_of_package() -> str:
    """Return a digest of the version and of every source file that has compiled code.

    Numba watches only a function's own file, but machine code also holds the helpers and constants
    of other files, and pip leaves it in place when it installs another version.
    """
    digest = hashlib.sha256(gravitate.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        with suppress(OSError):  # An editor's lock file is a link to nothing.
            if b"_base.jit import" in (source := path.read_bytes()):
                digest.update(source)
    return digest.hexdigest()


#: Taken on import, as the files may be replaced while this process runs.
_PACKAGE_DIGEST = _digest_of_package()


class _CheckedFile(IndexDataCacheFile):  # type: ignore[misc]
    """Keeps a checksum with the machine code, as running damaged code would crash the process."""

    def save(self, key: object, data: tuple[object, ...]) -> None:
        super().save(key, (_checksum(data), data))

    def load(self, key: object) -> object:
        checksum, data = super().load(key) or (None, None)
        return data if data is not None and checksum == _checksum(data) else None


def _checksum(data: tuple[object, ...]) -> int:
    # A process that still runs the old version may write its code under the new one's index.
    return zlib.crc32(repr((_PACKAGE_DIGEST, data[0])).encode())


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache in which a file that cannot be read or written only costs a compilation."""

    def __init__(self, function: object) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _PACKAGE_DIGEST
        self._cache_file = _CheckedFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:
            self._forget()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # The index is written first, and may now point at older code.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()
