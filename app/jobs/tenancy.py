"""Keeps a data folder to the processes of one Redis.

Another Redis would know nothing of their tasks: its workers would run the jobs a second time, and
its janitor would clear their files away.
"""

import errno
import fcntl
import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

from redis import RedisError

from app.jobs.connection import connect, identity
from app.jobs.registry import Jobs
from app.settings import Settings
from cesim_core.errors import InputError

PATIENCE_SECONDS = 3  # After Redis restarts, a janitor needs a moment to note its new identity.
_USERS, _EMBEDDED = 0, 1  # The bytes of the lock file that each locks.


@contextmanager
def joined(jobs: Jobs) -> Iterator[None]:
    """Make this process part of a running service, or refuse if its store or Redis is another."""
    # With a bucket, a process may have no data folder.
    has_folder = not jobs.settings.store_url or jobs.settings.data_dir.exists()
    with sharing(jobs.settings) if has_folder else nullcontext():
        jobs.pairing.check_at_start()
        yield


def note_identity(settings: Settings, identity: str) -> None:
    """Write Redis's identity to the data folder, to admit processes that use another URL for it."""
    with suppress(OSError):
        (settings.data_dir / "redis.id").write_text(identity)


@contextmanager
def sharing(settings: Settings, *, embeds_redis: bool = False) -> Iterator[None]:
    """Hold a share of the data folder, by locks that end with the process and no child inherits."""
    folder = settings.data_dir
    folder.mkdir(parents=True, exist_ok=True)
    url = hashlib.sha256((settings.redis_url or "").encode()).hexdigest().encode()
    file = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o660)
    try:
        if embeds_redis and not _took(file, fcntl.LOCK_EX, _EMBEDDED):
            raise InputError(f"Another cesim serves {folder}. Choose another --data-dir.")
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not _joined(file, url, settings):
            if time.monotonic() > deadline:
                raise InputError(
                    f"Another cesim uses {folder} with another Redis. Give both the same "
                    "CESIM_REDIS_URL, or choose another --data-dir."
                )
            time.sleep(0.1)
        yield
    finally:
        os.close(file)


def _joined(file: int, url: bytes, settings: Settings) -> bool:
    note = settings.data_dir / "redis.id"
    if _took(file, fcntl.LOCK_EX, _USERS):  # It is the first.
        note.unlink(missing_ok=True)
        with suppress(OSError):  # A full disk must not stop the start.
            os.pwrite(file, url, 0)
        return _took(file, fcntl.LOCK_SH, _USERS)
    if not _took(file, fcntl.LOCK_SH, _USERS):
        return False
    if os.pread(file, len(url), 0) == url:
        return True
    with suppress(OSError, RedisError):
        if note.read_text() == identity(connect(settings)):
            return True
    fcntl.lockf(file, fcntl.LOCK_UN, 1, _USERS)
    return False


def _took(file: int, kind: int, byte: int) -> bool:
    try:
        fcntl.lockf(file, kind | fcntl.LOCK_NB, 1, byte)
    except OSError as error:  # Some network file systems have no locks, and so no guard.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
