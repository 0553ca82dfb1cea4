"""Where inputs, outputs and records live: a folder or an S3-compatible bucket.

A key is a relative path. A file appears whole or not at all.
"""

import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import IO, Any, Protocol

import obstore
from obstore.exceptions import BaseError
from obstore.store import S3Store

from app.settings import Settings


class Store(Protocol):
    def write(self, key: str, data: bytes) -> None: ...

    def publish(self, key: str, path: Path) -> None:
        """Takes over a finished file from the scratch folder."""

    def open(self, key: str) -> IO[bytes]:
        """A seekable file, or FileNotFoundError."""

    def folders(self, prefix: str) -> list[str]: ...

    def delete(self, key: str) -> None:
        """A file, or a folder and all in it."""


def read(store: Store, key: str) -> bytes:
    with store.open(key) as file:
        return file.read()


def open_store(settings: Settings) -> Store:
    return Bucket(settings.store_url) if settings.store_url else Folder(settings.data_dir)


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
        with path.open("rb") as file:
            os.fsync(file.fileno())
        (self._root / key).parent.mkdir(parents=True, exist_ok=True)
        path.replace(self._root / key)

    def open(self, key: str) -> IO[bytes]:
        return (self._root / key).open("rb")

    def folders(self, prefix: str) -> list[str]:
        return sorted(path.name for path in (self._root / prefix).glob("*/"))

    def delete(self, key: str) -> None:
        path = self._root / key
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


class Bucket:
    """Credentials and the endpoint come from the usual AWS_ environment variables."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._clients: dict[int, S3Store] = {}

    @property
    def _client(self) -> S3Store:
        """A forked process must not share its parent's connections."""
        if os.getpid() not in self._clients:
            retries: Any = {"max_retries": 4, "retry_timeout": timedelta(seconds=20)}
            self._clients[os.getpid()] = S3Store.from_url(self._url, retry_config=retries)
        return self._clients[os.getpid()]

    def write(self, key: str, data: bytes) -> None:
        with _as_os_error():
            self._client.put(key, data)

    def publish(self, key: str, path: Path) -> None:
        with _as_os_error():
            self._client.put(key, path, chunk_size=2**24, max_concurrency=4)

    def open(self, key: str) -> IO[bytes]:
        with _as_os_error():
            return io.BufferedReader(_Object(self._client, key), 2**18)

    def folders(self, prefix: str) -> list[str]:
        with _as_os_error():
            found = self._client.list_with_delimiter(prefix)["common_prefixes"]
        return sorted(path.rsplit("/", 1)[-1] for path in found)

    def delete(self, key: str) -> None:
        with _as_os_error():
            self._client.delete([key, *(item["path"] for item in self._client.list(key).collect())])


class _Object(io.RawIOBase):
    """An object as a standard file, which obstore's own reader is not."""

    def __init__(self, client: S3Store, key: str) -> None:
        self._client, self._key, self._at, self._size = client, key, 0, client.head(key)["size"]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readall(self) -> bytes:
        return self.read(max(self._size - self._at, 0))

    def readinto(self, buffer: Any) -> int:
        count = max(0, min(len(buffer), self._size - self._at))
        if count:
            with _as_os_error():
                data = obstore.get_range(self._client, self._key, start=self._at, length=count)
            buffer[:count] = memoryview(data)
        self._at += count
        return count


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except BaseError as error:
        raise ConnectionError(f"The bucket failed: {str(error).splitlines()[0]}") from error
