"""The connection to Redis."""

import hashlib
import os
import secrets
from pathlib import Path
from typing import Any

from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.settings import Settings

# Every key starts with it, except those of the cache. A release that changes what a key holds
# raises the version: Redis then looks empty, and is rebuilt from the store.
NAMESPACE = "cesim:v3"
EPOCH = f"{NAMESPACE}:epoch"
TIMEOUT_SECONDS = 5
MAX_SOCKET_PATH = 100  # Bytes; systems allow 104 to 108.


def socket_path(settings: Settings) -> Path:
    """Return the embedded server's socket: in the data folder, unless that path is too long."""
    folder = settings.data_dir.resolve() / "redis"
    if len(bytes(folder / "socket")) > MAX_SOCKET_PATH:
        folder = Path("/tmp") / f"cesim-{hashlib.sha256(bytes(folder)).hexdigest()[:24]}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid != os.getuid():
            raise PermissionError(f"{folder} belongs to another user. Use a shorter --data-dir.")
    return folder / "socket"


def connect(settings: Settings) -> Redis:
    """Return a client that connects on first use, and once more if a restart has cut it off."""
    url = settings.redis_url or f"unix://{socket_path(settings)}"
    return Redis.from_url(
        url,
        socket_timeout=TIMEOUT_SECONDS,
        socket_connect_timeout=TIMEOUT_SECONDS,
        retry=Retry(NoBackoff(), 1),
    )


def epoch(redis: Any) -> str:
    """Return a random name for this database, which is new whenever it has lost all its data."""
    name = redis.get(EPOCH)
    if name is None:
        _, name = redis.pipeline().set(EPOCH, secrets.token_hex(16), nx=True).get(EPOCH).execute()
    return str(name.decode())


def identity(redis: Any) -> str:
    """Return a name for this database, which changes when Redis restarts or loses its data.

    A server that starts from a snapshot, or a replica that takes over, keeps the epoch and may
    still lack the newest jobs.
    """
    return f"{epoch(redis)} {redis.info('server').get('run_id')}"
