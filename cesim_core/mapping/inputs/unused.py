"""Says what a job was sent and does not use, or may have mistaken."""

from collections.abc import Iterator

from cesim_core.mapping.submission import Submission
from cesim_core.notices import Notice, info, warning

_NAMES_SHOWN = 8


def file_notices(submission: Submission) -> Iterator[Notice]:
    for file in submission.files:
        if file.doubtful and file.role:
            yield warning(
                "file_role_doubtful", f"{file.name} is read as {file.role}, but {file.reason}."
            )
        elif file.doubtful:
            yield warning("file_not_used", f"{file.name} is not used: {file.reason}.")
    if passed := [file.name for file in submission.files if not (file.role or file.doubtful)]:
        names = ", ".join(name.rpartition("/")[2] for name in passed[:_NAMES_SHOWN])
        more = f" and {len(passed) - _NAMES_SHOWN:,} more" if len(passed) > _NAMES_SHOWN else ""
        yield info("files_passed_over", f"Passed over, as of no use or as repeats: {names}{more}.")
    if "shakemap_grid" in submission.parts and "shakemap_uncertainty" not in submission.parts:
        motion = submission.request.ground_motion
        level = info if motion and motion.prior.model else warning
        yield level(
            "grid_shaking_unused",
            "The shaking in the ShakeMap's grid is not used: it gives only the extent, and the "
            "origin and Vs30 if no other file does. Send its uncertainty.xml too, to keep the "
            "official map.",
        )
