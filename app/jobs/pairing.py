"""Keeps one store to one Redis.

A process with another store would fail the jobs whose inputs it cannot find. One with another Redis
would run jobs a second time, and remove maps that the service still needs.

The store's `service.json` gives it an id, which Redis repeats. In a bucket it also names the Redis
that serves it. A Redis that has come back empty looks just like a stranger's, so a process that
finds another one named there leaves a claim. A running API strikes the claim out within a second.
If none does, the old Redis is gone and the bucket passes to the new one. A data folder needs no
claims, since `tenancy` locks it.
"""

import secrets
import time
from contextlib import suppress
from typing import Any, Literal

from pydantic import BaseModel, ValidationError
from redis import RedisError

from app.errors import WrongServiceError
from app.jobs.connection import NAMESPACE, epoch
from app.jobs.index import INDEX, WHOLE
from app.jobs.store import Store
from app.settings import Settings

KEY = "service.json"
STORE_ID = f"{NAMESPACE}:store"
API_IS_RUNNING = f"{NAMESPACE}:api"
CLAIM_SECONDS = 5  # How long a running API has to strike out a claim.
RECHECK_SECONDS = 30  # Other processes read the store no more often than this.


class _Mark(BaseModel):
    """The content of `service.json`. A Redis is named by its epoch."""

    format_version: Literal[1] = 1
    store: str
    redis: str | None = None
    claimant: str | None = None


class Pairing:
    def __init__(self, settings: Settings, redis: Any, store: Store) -> None:
        self._settings, self._redis, self._store = settings, redis, store
        # What the last check that passed had found.
        self._store_id: str | None = None
        self._epoch: str | None = None
        self._recheck_at = 0.0

    def check_at_start(self, *, as_api: bool = False) -> None:
        """Check, unless Redis or the store is away. No work is done before a later check passes."""
        try:
            self.check(as_api=as_api)
        except WrongServiceError:
            raise
        except (RedisError, OSError):
            return

    def check(self, *, as_api: bool = False) -> None:
        """Raise WrongServiceError if the store or Redis belongs to another service.

        An API calls it every second, to strike out claims.
        """
        if as_api or (self._paired_store(), epoch(self._redis)) != (self._store_id, self._epoch):
            self._check_fully(as_api)
        elif time.monotonic() > self._recheck_at:
            with suppress(ConnectionError):  # A bucket that is away has not changed hands.
                self._check_fully(as_api)

    def _check_fully(self, as_api: bool) -> None:
        mark = self._read()[1]
        if mark and mark.claimant and mark.redis == self._epoch:
            self._strike_out_claim()
        store_id = mark.store if mark else self._new_mark(as_api)
        self._check_redis(store_id, as_api)
        name = epoch(self._redis)
        if self._settings.store_url and not (mark and mark.redis == name):
            self._claim_bucket(name)
        if (paired := self._paired_store()) != store_id:
            if paired and as_api:
                self._redis.delete(WHOLE)  # That was said of the other store's jobs.
            self._redis.set(STORE_ID, store_id, nx=not as_api)
            self._check_redis(store_id, as_api=False)  # Another process may have been first.
        if as_api:
            with suppress(RedisError):  # It may be full.
                self._redis.set(API_IS_RUNNING, 1, ex=CLAIM_SECONDS)
        self._store_id, self._epoch = store_id, name
        self._recheck_at = time.monotonic() + RECHECK_SECONDS

    def _paired_store(self) -> str | None:
        store_id = self._redis.get(STORE_ID)
        return store_id.decode() if store_id else None

    def _check_redis(self, store_id: str | None, as_api: bool) -> None:
        if self._paired_store() in (None, store_id):
            return
        # It is the API that defines a service. A misplaced worker may merely have started first.
        if as_api and not self._redis.exists(INDEX, API_IS_RUNNING):
            return
        settings = self._settings
        remedy = "empty that Redis" if settings.redis_url else "remove the data folder's `redis`"
        raise WrongServiceError(
            f"This Redis serves another store than {settings.store_url or 'this data folder'}. "
            "Give every process the same CESIM_STORE_URL or, without one, the same data folder. "
            f"To move the service to this store, stop it and {remedy}."
        )

    def _new_mark(self, as_api: bool) -> str:
        """Give a store that has no readable mark an id, and return it."""
        while True:
            paired = self._paired_store()  # First, since another process writes it last.
            text, mark = self._read()
            if mark:
                return mark.store
            if paired:
                self._check_redis(self._store_id, as_api)
            self._write(_Mark(store=self._store_id or secrets.token_hex(16)), text)

    def _claim_bucket(self, name: str) -> None:
        deadline = None
        while True:
            text, mark = self._read()
            if mark is None:
                raise ConnectionError(f"{KEY} has just been removed")
            if mark.redis == name:
                return
            if deadline and mark.claimant != name:
                raise WrongServiceError(
                    f"Another cesim serves {self._settings.store_url} with another Redis. Give "
                    "both the same CESIM_REDIS_URL, or give each a prefix of its own."
                )
            if mark.redis in (None, self._epoch) or (deadline and time.monotonic() > deadline):
                self._write(_Mark(store=mark.store, redis=name), text)
            elif deadline:
                time.sleep(0.2)
            elif self._write(mark.model_copy(update={"claimant": name}), text):
                deadline = time.monotonic() + CLAIM_SECONDS

    def _strike_out_claim(self) -> None:
        """Refuse the claimant, even while Redis is away, unless it has this very Redis."""
        text, mark = self._read()
        with suppress(RedisError):
            if mark and mark.claimant == epoch(self._redis):
                return
        if mark and mark.redis == self._epoch:
            self._write(mark.model_copy(update={"claimant": None}), text)

    def _read(self) -> tuple[bytes | None, _Mark | None]:
        text = self._store.read(KEY)
        try:
            return text, _Mark.model_validate_json(text or b"")
        except ValidationError:
            return text, None

    def _write(self, mark: _Mark, expected: bytes | None) -> bool:
        return self._store.replace(KEY, mark.model_dump_json().encode(), expected)
