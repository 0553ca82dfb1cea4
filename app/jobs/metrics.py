"""Prometheus metrics. They are kept in Redis, where every worker can add to them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, SummaryMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from app.jobs.connection import NAMESPACE
from app.jobs.record import Job

COUNTERS = f"{NAMESPACE}:metrics"


def count_job(batch: Any, job: Job) -> None:
    """Add an ended job to the counters, in a Redis pipeline that the caller executes."""
    seconds = dict(job.timings)
    if job.started_at:
        seconds["queued"] = (job.started_at - job.created_at).total_seconds()
    counts: dict[str, float] = {f"jobs:{job.status}": 1, "retries": job.retries}
    counts |= {f"cache:{entry}:{result}": 1 for entry, result in job.cache.items()}
    for stage, spent in seconds.items():
        counts |= {f"seconds:{stage}": spent, f"runs:{stage}": 1}
    for name, amount in counts.items():
        batch.hincrbyfloat(COUNTERS, name, amount)


@dataclass
class Metrics(Collector):
    redis: Any
    gauges: dict[str, tuple[str, int]]

    def collect(self) -> Iterator[Metric]:
        for name, (meaning, level) in self.gauges.items():
            yield GaugeMetricFamily(f"cesim_{name}", meaning, level)
        found = self.redis.hgetall(COUNTERS).items()
        counts = {tuple(name.decode().split(":")): float(value) for name, value in found}
        jobs = CounterMetricFamily("cesim_jobs", "Jobs that ended", labels=["status"])
        cache = CounterMetricFamily("cesim_cache", "Setup look-ups", labels=["entry", "result"])
        retries = CounterMetricFamily("cesim_retries", "Tasks started again", labels=[])
        stages = SummaryMetricFamily("cesim_stage_seconds", "Time in each stage", labels=["stage"])
        counters = {"jobs": jobs, "cache": cache, "retries": retries}
        for (kind, *labels), value in sorted(counts.items()):
            if kind in counters:
                counters[kind].add_metric(labels, value)
            elif kind == "seconds":
                stages.add_metric(labels, int(counts["runs", *labels]), value)
        yield from (*counters.values(), stages)
