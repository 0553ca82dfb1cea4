"""Where inputs, outputs and records live: a folder or an S3-compatible bucket.

A key is a relative path. A file appears whole or not at all.
"""

import os
import shutil
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Protocol

from app.settings import Settings

FLUSH_SECONDS, FLUSH_BYTES = 0.1, 2**22


class Store(Protocol):
    def write(self, key: str, data: bytes) -> None: ...

    def publish(self, key: str, path: Path) -> None:
        """Take over a finished file from the scratch folder."""

    def open(self, key: str) -> IO[bytes]:
        """Return a seekable file, or raise FileNotFoundError."""

    def folders(self, prefix: str) -> list[str]: ...

    def size(self, folder: str) -> int:
        """Return the bytes of all files in the folder."""

    def delete(self, key: str) -> None:
        """Delete a file, or a folder and all in it."""


def read(store: Store, key: str) -> bytes:
    with store.open(key) as file:
        return file.read()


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
    """Flush the folder's large files while they grow, so that `publish` has little to wait for."""
    stop = threading.Event()

    def flush() -> None:
        while not stop.wait(FLUSH_SECONDS):
            for path in folder.iterdir():
                with suppress(FileNotFoundError):  # GDAL's own temporary files come and go.
                    if path.stat().st_size > FLUSH_BYTES:
                        _sync(path)

    with ThreadPoolExecutor(1) as pool:
        flusher = pool.submit(flush)
        try:
            yield
        finally:
            stop.set()
    flusher.result()  # The system reports a failed write only once.


def _sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


class Folder:
    def __init__(self, root: Path) -> None:
        self._root = root.absolute()

    def write(self, key: str, data: bytes) -> None:
        path = self._root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}")
        try:
            draft.write_bytes(data)
            self.publish(key, draft)
        finally:
            draft.unlink(missing_ok=True)

    def publish(self, key: str, path: Path) -> None:
        # Without the flush, a power cut could leave a file of the right name and full of zeros.
        _sync(path)
        (self._root / key).parent.mkdir(parents=True, exist_ok=True)
        path.replace(self._root / key)

    def open(self, key: str) -> IO[bytes]:
        return (self._root / key).open("rb")

    def folders(self, prefix: str) -> list[str]:
        return sorted(path.name for path in (self._root / prefix).glob("*/"))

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
        else:
            path.unlink(missing_ok=True)
