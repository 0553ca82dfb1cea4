"""Where inputs, outputs and records live: a folder or an S3-compatible bucket.

A key is a relative path. A file appears whole or not at all.
"""

import errno
import os
import shutil
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Protocol

from app.settings import Settings

FLUSH_SECONDS, FLUSH_BYTES = 0.1, 2**22
FOLDER_LOCK_SECONDS = 10


class Store(Protocol):
    def read(self, key: str) -> bytes | None:
        """Return the whole file, or None if there is none."""

    def write(self, key: str, data: bytes) -> None: ...

    def replace(self, key: str, data: bytes, expected: bytes | None) -> bool:
        """Write the file only if `read` would still give `expected`, and return whether it did."""

    def publish(self, key: str, path: Path) -> None:
        """Take over a finished file from the scratch folder."""

    def open(self, key: str) -> IO[bytes]:
        """Return a seekable file, or raise FileNotFoundError."""

    def folders(self, prefix: str, holding: str | None = None) -> list[str]:
        """Return the names of the folders in a folder, or of those `holding` a file of that name.

        Some stores go on listing a folder whose files have all been deleted.
        """

    def size(self, folder: str) -> int:
        """Return the bytes of all files in the folder."""

    def delete(self, key: str) -> None:
        """Delete a file, or a folder and all in it."""


def read(store: Store, key: str) -> bytes:
    """Return a file that must be there, or raise FileNotFoundError."""
    if (data := store.read(key)) is None:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), key)
    return data


def probe(store: Store) -> None:
    """Raise an OSError unless the store takes a write."""
    store.write("probe", b"1")


def open_store(settings: Settings) -> Store:
    if not settings.store_url:
        return Folder(settings.data_dir)
    from app.jobs.bucket import Bucket  # boto3 is slow to import.

    return Bucket(settings.store_url)


@contextmanager
def flushing(folder: Path) -> Iterator[None]:
    """Flush the folder's large files while they grow, so that `publish` has little to wait for.

    The job never reads its rasters again, so they then leave the page cache. Reusing those pages
    takes as little as a fifth of the time that fresh ones do, on a virtual machine.
    """
    stop = threading.Event()

    def flush() -> None:
        while not stop.wait(FLUSH_SECONDS):
            for path in folder.iterdir():
                with suppress(FileNotFoundError):  # GDAL's own temporary files come and go.
                    if path.stat().st_size > FLUSH_BYTES:
                        _sync(path, uncache=path.suffix == ".tif")

    with ThreadPoolExecutor(1) as pool:
        flusher = pool.submit(flush)
        try:
            yield
        finally:
            stop.set()
    flusher.result()  # The system reports a failed write only once.


def _sync(path: Path, *, uncache: bool = False) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
        if uncache and hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the system's lock on a folder, which lasts for as long as its holder lives."""
    import fcntl  # Windows has none, and imports this module for `cesim event`.

    descriptor, deadline = os.open(folder, os.O_RDONLY), time.monotonic() + FOLDER_LOCK_SECONDS
    try:
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise TimeoutError("another process is stuck in a write") from None
                time.sleep(0.002)
                continue
            except OSError:
                pass  # Some network file systems have no locks. The comparison is still made.
            break
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _draft_of(path: Path, data: bytes) -> Iterator[Path]:
    """Yield a hidden file beside the path, with the data safely on the disk."""
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(data)
        _sync(draft)
        yield draft
    finally:
        draft.unlink(missing_ok=True)


class Folder:
    def __init__(self, root: Path) -> None:
        self._root = root.absolute()

    def read(self, key: str) -> bytes | None:
        try:
            return (self._root / key).read_bytes()
        except FileNotFoundError:
            return None

    def write(self, key: str, data: bytes) -> None:
        path = self._root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        with _draft_of(path, data) as draft:
            draft.replace(path)

    def replace(self, key: str, data: bytes, expected: bytes | None) -> bool:
        path = self._root / key
        if expected is None:
            path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError), _draft_of(path, data) as draft, _locked(path.parent):
            if self.read(key) == expected:
                draft.replace(path)
                return True
        return False  # It has changed, or its folder has been deleted.

    def publish(self, key: str, path: Path) -> None:
        # Without the flush, a power cut could leave a file of the right name and full of zeros.
        _sync(path)
        (self._root / key).parent.mkdir(parents=True, exist_ok=True)
        path.replace(self._root / key)

    def open(self, key: str) -> IO[bytes]:
        return (self._root / key).open("rb")

    def folders(self, prefix: str, holding: str | None = None) -> list[str]:
        found = (self._root / prefix).glob("*/")
        return sorted(path.name for path in found if not holding or (path / holding).exists())

    def size(self, folder: str) -> int:
        total = 0
        for place, _, names in os.walk(self._root / folder):
            for name in names:
                with suppress(FileNotFoundError):
                    total += Path(place, name).stat().st_size
        return total

    def delete(self, key: str) -> None:
        path = self._root / key
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:  # Under the lock, or a `replace` that has just compared could bring the file back.
            with suppress(FileNotFoundError), _locked(path.parent):
                path.unlink()
