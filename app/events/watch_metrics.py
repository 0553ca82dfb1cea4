"""How fresh each source's maps are. Watchers write it to Redis, and /metrics reads it."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from app.events.registry import Events
from app.jobs.connection import NAMESPACE
from app.jobs.registry import Jobs
from cesim_core.errors import NotFoundError

POLLS = f"{NAMESPACE}:watch:polls"  # From a source's name to the time of its last good poll.
DELAYS = f"{NAMESPACE}:watch:delays"  # With a source's name after it: a histogram's counts and sum.
BUCKET_SECONDS = (1, 2, 3, 5, 10, 30, 60, 300, 1800, math.inf)


@dataclass(frozen=True)
class _Change:
    event_id: str
    version: int
    seen_at: float


@dataclass
class WatchRecorder:
    """One watcher's side of the metrics."""

    jobs: Jobs
    source: str
    started_at: float
    _unmapped: list[_Change] = field(default_factory=list)

    def changed(self, event_id: str, version: int, seen_at: float) -> None:
        self._unmapped.append(_Change(event_id, version, seen_at))

    def polled(self, good_at: float | None) -> None:
        """Record a poll, and the delay of each change that has been mapped since the last one."""
        if good_at is None:  # A source that has never answered is as old as its watcher.
            self.jobs.redis.hsetnx(POLLS, self.source, str(self.started_at))
        else:
            self.jobs.redis.hset(POLLS, self.source, str(good_at))
        for change in list(self._unmapped):
            if self._settle(change):
                self._unmapped.remove(change)

    def _settle(self, change: _Change) -> bool:
        """Return whether the wait for a change's map is over. A later version may be that map."""
        try:
            versions = Events(self.jobs).get(change.event_id).versions[change.version - 1 :]
            mapped = next((v for v in versions if v.status == "succeeded"), None)
            ended_at = self.jobs.get(mapped.job).ended_at if mapped else None
        except NotFoundError:
            return True
        if ended_at is None:
            return not any(version.status in ("queued", "running") for version in versions)
        seconds, key = max(0, ended_at.timestamp() - change.seen_at), f"{DELAYS}:{self.source}"
        with self.jobs.redis.pipeline() as batch:
            batch.hincrbyfloat(key, "sum", seconds)
            for bound in BUCKET_SECONDS:
                if seconds <= bound:
                    batch.hincrby(key, str(bound))
            batch.execute()
        return True


@dataclass
class WatchMetrics(Collector):
    redis: Any

    def collect(self) -> Iterator[Metric]:
        ages = GaugeMetricFamily(
            "cesim_source_poll_age_seconds", "Since a source's last good poll", labels=["source"]
        )
        delays = HistogramMetricFamily(
            "cesim_source_map_delay_seconds", "From seeing a change to its map", labels=["source"]
        )
        for name, polled_at in sorted(self.redis.hgetall(POLLS).items()):
            source = name.decode()
            ages.add_metric([source], max(0, time.time() - float(polled_at)))
            fields = ["sum", *map(str, BUCKET_SECONDS)]
            total, *counts = (float(v or 0) for v in self.redis.hmget(f"{DELAYS}:{source}", fields))
            bounds = map(floatToGoString, BUCKET_SECONDS)
            delays.add_metric([source], list(zip(bounds, counts, strict=True)), total)
        yield from (ages, delays)
