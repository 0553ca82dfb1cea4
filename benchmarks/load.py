"""200 jobs from 20 clients at once, each of which polls its job's status."""

import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from benchmarks.cases import table, timed
from tests.service import plain_request

CLIENTS, JOBS_EACH = 20, 10
POLL_SECONDS, DEADLINE_SECONDS = 0.25, 600


def main(service, options):
    latencies, deadline = [], time.monotonic() + DEADLINE_SECONDS
    requests = [
        plain_request(100, 128, seed, realizations=50) for seed in range(CLIENTS * JOBS_EACH)
    ]
    clients = [httpx.Client(base_url=service.url, trust_env=False) for _ in range(CLIENTS)]

    def work(number):
        statuses = []
        with clients[number] as client:
            for request in requests[number::CLIENTS]:
                job = client.post("/v1/jobs", json=request).raise_for_status().json()
                while not job["ended_at"] and time.monotonic() < deadline:
                    time.sleep(POLL_SECONDS)
                    started = time.perf_counter()
                    job = client.get(f"/v1/jobs/{job['id']}").raise_for_status().json()
                    latencies.append(1000 * (time.perf_counter() - started))
                statuses.append(job["status"])
        return statuses.count("succeeded")

    with ThreadPoolExecutor(CLIENTS) as pool:
        seconds, succeeded = timed(lambda: sum(pool.map(work, range(CLIENTS))))
    header = ["Succeeded", "Seconds", "Status requests", "Median, ms", "99th percentile, ms"]
    table(header, [[succeeded, seconds, len(latencies), *np.percentile(latencies, (50, 99))]])
    assert succeeded == len(requests)
