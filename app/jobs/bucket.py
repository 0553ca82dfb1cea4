"""The store in an S3-compatible bucket. The usual AWS_ variables give credentials and endpoint.

boto3 rather than obstore, whose runtime hangs in a process that is forked after its first use.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from app.logs import log

_CONFIG = Config(
    connect_timeout=5,
    read_timeout=30,
    retries={"mode": "standard", "max_attempts": 3},
    max_pool_connections=40,
)
# Many stores other than Amazon's reject the checksums that boto3 adds by default. The signature
# still covers each body's SHA-256.
_CHECKSUMS = ("request_checksum_calculation", "response_checksum_validation")
READ_AHEAD_BYTES = 2**18


class Bucket:
    def __init__(self, url: str) -> None:
        self._bucket, _, prefix = url.removeprefix("s3://").strip("/").partition("/")
        self._prefix = prefix and f"{prefix}/"
        self._session = boto3.Session()
        self._clients = {os.getpid(): self._connect()}

    @contextmanager
    def client(self) -> Iterator[Any]:
        """Yield this process's own client, since connections must not be shared across a fork."""
        if os.getpid() not in self._clients:
            self._clients[os.getpid()] = self._connect()
        try:
            yield self._clients[os.getpid()]
        except (Boto3Error, BotoCoreError, ClientError) as error:
            code = getattr(error, "response", None) and error.response["Error"]["Code"]
            if code in ("404", "NoSuchKey"):
                raise FileNotFoundError(str(error)) from error
            # Only the log gets the bucket's own words, which may name its account or address.
            log.error("bucket failed", extra={"error": str(error)[:2000]})
            raise ConnectionError(f"The bucket failed ({code or type(error).__name__})") from error

    def write(self, key: str, data: bytes) -> None:
        with self.client() as client:
            client.put_object(**self._place(key), Body=data)

    def publish(self, key: str, path: Path) -> None:
        with self.client() as client:
            client.upload_file(str(path), **self._place(key))

    def open(self, key: str) -> IO[bytes]:
        return io.BufferedReader(_Object(self, self._place(key)), READ_AHEAD_BYTES)

    def folders(self, prefix: str) -> list[str]:
        found = self._list(prefix, "CommonPrefixes", Delimiter="/")
        return [entry["Prefix"].split("/")[-2] for entry in found]

    def size(self, folder: str) -> int:
        return sum(entry["Size"] for entry in self._list(folder, "Contents"))

    def delete(self, key: str) -> None:
        keys = [self._prefix + key, *(entry["Key"] for entry in self._list(key, "Contents"))]
        with self.client() as client:
            for name in keys:
                client.delete_object(Bucket=self._bucket, Key=name)

    def _connect(self) -> Any:
        chosen = {
            key: os.environ.get(f"AWS_{key.upper()}") or "when_required" for key in _CHECKSUMS
        }
        return self._session.client("s3", config=_CONFIG.merge(Config(**chosen)))

    def _list(self, folder: str, kind: str, **options: str) -> list[Any]:
        with self.client() as client:
            pages = client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=f"{self._prefix}{folder}/", **options
            )
            return [entry for page in pages for entry in page.get(kind, [])]

    def _place(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + key}


class _Object(io.RawIOBase):
    """An object as a seekable file."""

    def __init__(self, bucket: Bucket, place: dict[str, str]) -> None:
        self._bucket, self._place, self._at = bucket, place, 0
        with bucket.client() as client:
            self._size: int = client.head_object(**place)["ContentLength"]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readall(self) -> bytes:
        """Return all the rest, even if the object was replaced by a longer one meanwhile."""
        return self._get(f"bytes={self._at}-") if self._at < self._size else b""

    def readinto(self, buffer: Any) -> int:
        stop = min(self._at + len(buffer), self._size)
        data = self._get(f"bytes={self._at}-{stop - 1}") if self._at < stop else b""
        buffer[: len(data)] = data
        return len(data)

    def _get(self, byte_range: str) -> bytes:
        with self._bucket.client() as client:
            data: bytes = client.get_object(**self._place, Range=byte_range)["Body"].read()
        self._at += len(data)
        return data
