"""The setup cache in Redis, which keeps to a byte budget of its own and so never evicts a job."""

import io
import zipfile
from typing import Any

import numpy as np
from redis import Redis, RedisError

from app.logs import log
from app.settings import Settings
from cesim_core.drawing.cache import Arrays

PREFIX = "cesim:cache:"
LARGEST_ENTRY = 2**27  # Redis serves nobody else while it takes one in.
# What NumPy and zipfile raise for a damaged archive, besides BadZipFile.
_DAMAGE = (ValueError, KeyError, EOFError, OSError, TypeError, NotImplementedError, RuntimeError)
# KEYS: entries by last use, the new entry. ARGV: its value, the budget, seconds to live.
_PUT = """
redis.call('DEL', KEYS[2])
local room = tonumber(ARGV[2]) - #ARGV[1]
for _, key in ipairs(redis.call('ZREVRANGE', KEYS[1], 0, -1)) do
    local size = redis.call('STRLEN', key)
    room = room - size
    if size == 0 or room < 0 then
        redis.call('DEL', key)
        redis.call('ZREM', KEYS[1], key)
    end
end
redis.call('SET', KEYS[2], ARGV[1], 'EX', ARGV[3])
local time = redis.call('TIME')
redis.call('ZADD', KEYS[1], time[1] + time[2] / 1e6, KEYS[2])
"""


class RedisCache:
    """A cache of .npz archives of plain arrays, whose checksums show any damage."""

    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis: Any = redis
        self._budget, self._seconds = settings.cache_bytes, settings.cache_seconds

    def get(self, key: str) -> Arrays | None:
        try:
            if (value := self._redis.getex(PREFIX + key, ex=self._seconds)) is None:
                return None
            seconds, microseconds = self._redis.time()
            self._redis.zadd(PREFIX + "used", {PREFIX + key: seconds + microseconds / 1e6})
            with np.load(io.BytesIO(value), allow_pickle=False) as archive:
                arrays = dict(archive)
            return arrays if arrays.pop("names").tolist() == [key, *sorted(arrays)] else None
        except (RedisError, zipfile.BadZipFile, *_DAMAGE) as error:
            log.warning("cache entry unreadable", extra={"key": key, "error": repr(error)})
            return None

    def __setitem__(self, key: str, arrays: Arrays) -> None:
        if sum(array.nbytes for array in arrays.values()) > min(self._budget, LARGEST_ENTRY):
            return
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, names=[key, *sorted(arrays)], **arrays)
        try:
            memory, budget = self._redis.info("memory"), self._budget
            if limit := memory.get("maxmemory"):
                # Redis holds a value several times over while it takes it in.
                full = memory["used_memory"] + 4 * buffer.tell() > 0.75 * limit
                budget = 0 if full else min(budget, limit // 4)
            if buffer.tell() <= budget:
                keys = PREFIX + "used", PREFIX + key
                self._redis.eval(_PUT, 2, *keys, buffer.getvalue(), budget, self._seconds)
        except RedisError as error:
            log.warning("cache entry not kept", extra={"key": key, "error": repr(error)})
