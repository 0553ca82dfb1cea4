"""The parts of the service, wired together."""

from dataclasses import dataclass

from app.events.checks import check_request
from app.events.outbound import check_webhook
from app.events.registry import Events
from app.jobs.calibration import with_calibration
from app.jobs.connection import connect
from app.jobs.endings import Endings
from app.jobs.inputs import saved_inputs
from app.jobs.locks import retried
from app.jobs.record import Idempotency, Job
from app.jobs.registry import Jobs
from app.jobs.store import open_store
from app.settings import Settings
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.plan import make_plan
from cesim_core.mapping.submission import Submission
from cesim_core.priors.calibration.file import read_calibration


@dataclass(frozen=True)
class Service:
    settings: Settings
    jobs: Jobs
    events: Events
    endings: Endings

    @classmethod
    def of(cls, settings: Settings) -> "Service":
        for url in settings.event_webhooks:
            check_webhook(url, settings)
        if settings.calibration:  # A damaged one stops the start, rather than every job.
            read_calibration(settings.calibration.read_bytes())
        jobs = Jobs(settings, connect(settings), open_store(settings), lambda j: events.needs(j))
        events: Events = Events(jobs)
        return cls(settings, jobs, events, Endings(jobs))

    def job(self, job_id: str) -> Job:
        """Return the job as clients see it, with its event's notices."""
        return self.events.annotated(self.jobs.get(job_id))

    @retried
    def submit(self, submission: Submission, idempotency_key: str | None) -> Job:
        def accept(mark: Idempotency | None) -> Job:
            check_request(submission.request, self.settings)
            seeded = with_calibration(self.jobs, submission).seeded()
            inputs = read_inputs(seeded, self.settings.limits)
            plan = make_plan(inputs, self.settings.limits)
            read = saved_inputs(seeded, inputs)
            return self.jobs.accept(seeded, plan.report(), read=read, idempotency=mark)

        if idempotency_key is None:
            return accept(None)
        with self.jobs.once(idempotency_key, submission, strict=True) as (earlier, mark):
            return earlier or accept(mark)
