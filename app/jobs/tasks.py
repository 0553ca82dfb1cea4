"""The pieces of work that a job consists of, and the queues in which they wait.

A job starts as the task `run`. A large one goes on as `part-0`, `part-1`, ... and then `merge`.
Each queuing of a task has a ticket, and only the holder of the newest ticket may act on the job.
A worker shows that it is still at work by renewing the ticket's lease. The janitor queues a task
again when it is neither waiting nor leased, so a queue can be a plain list.
"""

import json
import secrets
from dataclasses import asdict, dataclass
from typing import Any

from redis import Redis

from app.jobs.connection import NAMESPACE
from app.jobs.record import Job
from app.settings import Settings

EVENT_QUEUE, JOB_QUEUE = f"{NAMESPACE}:queue:events", f"{NAMESPACE}:queue:jobs"
QUEUES = (EVENT_QUEUE, JOB_QUEUE)  # In the order in which they are served.
DRAWING_SHARE = 0.95  # The rest of a job's progress is for writing the outputs.


@dataclass(frozen=True)
class Task:
    job: str
    name: str
    ticket: str
    deaths: int = 0  # How many workers have died while they ran it.
    started: bool = False
    urgent: bool = False  # Whether its job belongs to an event.

    @property
    def is_part(self) -> bool:
        return self.name not in ("run", "merge")

    @property
    def queue(self) -> str:
        return EVENT_QUEUE if self.urgent else JOB_QUEUE

    def to_json(self) -> str:
        return json.dumps(asdict(self))


class Tasks:
    def __init__(self, settings: Settings, redis: Redis) -> None:
        self._redis: Any = redis
        self._lease_seconds = settings.lease_seconds

    def queue(self, job: Job, name: str, *, deaths: int = 0, first: bool = False) -> None:
        ticket = f"{job.id}-{name}-{secrets.token_hex(4)}"
        task = Task(job.id, name, ticket, deaths, urgent=job.event is not None)
        self.save(task)
        push = self._redis.lpush if first else self._redis.rpush
        push(task.queue, task.to_json())

    def waiting(self, *queues: str) -> list[Task]:
        return [_parsed(text) for queue in queues for text in self._redis.lrange(queue, 0, -1)]

    def take(self, seconds: float) -> Task | None:
        """Return the next task, if one comes within so many seconds."""
        found = self._redis.blpop(QUEUES, seconds)
        return _parsed(found[1]) if found else None

    def take_urgent(self, *, parts: bool) -> Task | None:
        """Return an event's task for a busy worker, if no idle worker has taken it first."""
        for task in self.waiting(EVENT_QUEUE):
            if (parts or not task.is_part) and self._redis.lrem(EVENT_QUEUE, 1, task.to_json()):
                return task
        return None

    def save(self, task: Task) -> None:
        self._redis.hset(f"{NAMESPACE}:tasks:{task.job}", task.name, task.to_json())

    def of(self, job_id: str) -> list[Task]:
        """Return the job's tasks that are not done."""
        return [_parsed(text) for text in self._redis.hvals(f"{NAMESPACE}:tasks:{job_id}")]

    def is_current(self, task: Task) -> bool:
        """Return whether the task is neither done nor queued again under a newer ticket."""
        text = self._redis.hget(f"{NAMESPACE}:tasks:{task.job}", task.name)
        return text is not None and _parsed(text).ticket == task.ticket

    def done(self, task: Task) -> None:
        self._redis.hdel(f"{NAMESPACE}:tasks:{task.job}", task.name)

    def forget(self, job_id: str) -> None:
        for task in self.of(job_id):
            if not task.started:
                self._redis.lrem(task.queue, 1, task.to_json())
        self._redis.delete(f"{NAMESPACE}:tasks:{job_id}", f"{NAMESPACE}:progress:{job_id}")

    def renew(self, task: Task) -> None:
        self._redis.set(f"{NAMESPACE}:lease:{task.ticket}", 1, ex=self._lease_seconds)

    def is_leased(self, task: Task) -> bool:
        return bool(self._redis.exists(f"{NAMESPACE}:lease:{task.ticket}"))

    def report(self, task: Task, share: float) -> None:
        """Note the share of the job's realizations that this task has drawn."""
        key = f"{NAMESPACE}:progress:{task.job}"
        self._redis.pipeline().hset(key, task.name, share).expire(key, 86_400).execute()

    def progress(self, job_id: str) -> float:
        shares = self._redis.hvals(f"{NAMESPACE}:progress:{job_id}")
        return round(DRAWING_SHARE * min(1.0, sum(map(float, shares))), 4)


def _parsed(text: bytes) -> Task:
    return Task(**json.loads(text))
