"""The store in an S3-compatible bucket. The usual AWS_ variables give credentials and endpoint.

boto3 rather than obstore, whose runtime hangs in a process that is forked after its first use.
"""

import io
import multiprocessing
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError, ConnectTimeoutError, ReadTimeoutError

from app.logs import log

# A client that waits for a reply must hear of a bucket that hangs within 15 s. A quick call takes
# at most two tries of 4 s, a second before each for a "100 Continue", and a second between them.
QUICK_SECONDS = 11
_QUICK = Config(
    connect_timeout=4, read_timeout=4, retries={"mode": "standard", "total_max_attempts": 2}
)
# For large files and long listings, which a store may rightly take longer to answer.
_PATIENT = Config(
    connect_timeout=5, read_timeout=30, retries={"mode": "standard", "max_attempts": 3}
)
LARGE_BYTES = 2**23
REST_SECONDS = 2  # After a call has timed out, others fail at once for this long.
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
        # When to try a bucket that hangs again, or 0. Forked processes share it, so that requests
        # which wait for one another do not each wait for the bucket in turn.
        self._retry_at = multiprocessing.RawValue("d", 0.0)

    @contextmanager
    def client(self, *, patient: bool = False) -> Iterator[Any]:
        """Yield this process's own client, since connections must not be shared across a fork.

        A `patient` client has longer time-outs, for large files and long listings.
        """
        if os.getpid() not in self._clients:
            self._clients[os.getpid()] = self._connect()
        if retry_at := self._retry_at.value:
            if time.monotonic() < retry_at:
                raise ConnectionError("The bucket does not answer")
            self._retry_at.value = time.monotonic() + QUICK_SECONDS  # This call alone tries it.
        timed_out = False
        try:
            yield self._clients[os.getpid()][_PATIENT if patient else _QUICK]
        except (Boto3Error, BotoCoreError, ClientError) as error:
            if (code := _code(error)) in ("404", "NoSuchKey"):
                raise FileNotFoundError(str(error)) from error
            timed_out = not patient and isinstance(error, ConnectTimeoutError | ReadTimeoutError)
            # Only the log gets the bucket's own words, which may name its account or address.
            log.error("bucket failed", extra={"error": str(error)[:2000]})
            raise ConnectionError(f"The bucket failed ({code or type(error).__name__})") from error
        finally:
            self._retry_at.value = time.monotonic() + REST_SECONDS if timed_out else 0.0

    def read(self, key: str) -> bytes | None:
        return self._read_with_tag(key)[0]

    def write(self, key: str, data: bytes) -> None:
        if is_large := len(data) > LARGE_BYTES:
            self.read(key)  # A quick call, to fail soon if the bucket hangs.
        with self.client(patient=is_large) as client:
            client.put_object(**self._place(key), Body=data)

    def replace(self, key: str, data: bytes, expected: bytes | None) -> bool:
        found, tag = self._read_with_tag(key)
        if found != expected:
            return False
        condition = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}
        with self.client() as client:
            try:
                client.put_object(**self._place(key), Body=data, **condition)
                return True
            except ClientError as error:
                status = error.response["ResponseMetadata"]["HTTPStatusCode"]
                if status not in (404, 409, 412, 501):
                    raise
        found = self.read(key)
        if found == expected and status in (412, 501):
            # It has not changed, so the store cannot take the condition. The comparison must do.
            log.warning("bucket has no conditional writes", extra={"status": status})
            self.write(key, data)
            return True
        return found == data  # If the reply to a first try was lost, the write was our own.

    def publish(self, key: str, path: Path) -> None:
        with self.client(patient=True) as client:
            client.upload_file(str(path), **self._place(key))

    def open(self, key: str) -> IO[bytes]:
        return io.BufferedReader(_Object(self, self._place(key)), READ_AHEAD_BYTES)

    def folders(self, prefix: str, holding: str | None = None) -> list[str]:
        if holding is None:
            found = self._list(prefix, "CommonPrefixes", patient=True, Delimiter="/")
            return [entry["Prefix"].split("/")[-2] for entry in found]
        files = self._list(prefix, "Contents", patient=True)
        paths = (file["Key"].removeprefix(f"{self._prefix}{prefix}/").split("/") for file in files)
        return [folder for folder, *rest in paths if rest == [holding]]

    def size(self, folder: str) -> int:
        return sum(entry["Size"] for entry in self._list(folder, "Contents"))

    def delete(self, key: str) -> None:
        keys = [self._prefix + key, *(entry["Key"] for entry in self._list(key, "Contents"))]
        with self.client() as client:
            for name in keys:
                client.delete_object(Bucket=self._bucket, Key=name)

    def _connect(self) -> dict[Config, Any]:
        chosen = {
            key: os.environ.get(f"AWS_{key.upper()}") or "when_required" for key in _CHECKSUMS
        }
        common = Config(max_pool_connections=40, **chosen)
        return {
            config: self._session.client("s3", config=common.merge(config))
            for config in (_QUICK, _PATIENT)
        }

    def _read_with_tag(self, key: str) -> tuple[bytes | None, str | None]:
        try:
            with self.client() as client:
                reply = client.get_object(**self._place(key))
                return reply["Body"].read(), reply["ETag"]
        except FileNotFoundError:
            return None, None

    def _list(
        self, folder: str, kind: str, *, patient: bool = False, **options: str
    ) -> Iterator[Any]:
        with self.client(patient=patient) as client:
            for page in client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=f"{self._prefix}{folder}/", **options
            ):
                yield from page.get(kind, [])

    def _place(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + key}


def _code(error: Exception) -> str | None:
    return error.response["Error"].get("Code") if isinstance(error, ClientError) else None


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
