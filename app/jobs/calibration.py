"""The calibration that a new job takes, unless it brings its own."""

from app.jobs.registry import Jobs
from cesim_core.mapping.inputs.default_calibration import with_default_calibration
from cesim_core.mapping.submission import Submission

RENEWED = "calibration"  # The key in the store of the one that the service has learned itself.


def with_calibration(jobs: Jobs, submission: Submission) -> Submission:
    """Return the submission with a copy of the service's calibration, where one suits it."""
    settings = jobs.settings

    def current() -> bytes | None:
        renewed = jobs.store.read(RENEWED) if settings.calibrate_every_hours else None
        return renewed or (settings.calibration.read_bytes() if settings.calibration else None)

    return with_default_calibration(submission, current)
