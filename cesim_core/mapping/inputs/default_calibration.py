"""The operator's calibration, which a job takes in as one of its own files."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from cesim_core.errors import InputError
from cesim_core.mapping.request.defaults import resolved
from cesim_core.mapping.submission import File, Submission
from cesim_core.priors.needs import takes_calibration

SETTING = "CESIM_CALIBRATION"


def from_setting() -> bytes | None:
    try:
        return Path(path).read_bytes() if (path := os.environ.get(SETTING)) else None
    except OSError as error:
        raise InputError(f"The file of {SETTING} cannot be read: {error.strerror}.") from None


def with_default_calibration(
    submission: Submission, default: Callable[[], bytes | None] = from_setting
) -> Submission:
    """Return the submission with the operator's calibration, if it has the default model and none.

    One that is run again keeps the copy that it has, unless it now asks for another model.
    """
    sent = replace(submission, files=tuple(f for f in submission.files if not f.is_default))
    try:
        motion = resolved(sent.request, set(sent.parts)).ground_motion
    except InputError:  # Reading the inputs refuses it, and names the file at fault.
        return sent
    if not takes_calibration(motion):
        return sent
    if submission.files_for("calibration") or not (data := default()):
        return submission
    return replace(sent, files=(*sent.files, File("calibration", data, SETTING, is_default=True)))
