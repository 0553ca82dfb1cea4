"""The reserve on the data folder's disk, which is left for Redis, the records and the events."""

import errno
import shutil

from app.settings import Settings

USUAL_RESERVE_BYTES = 2**29
LARGEST_RESERVE_SHARE = 0.05  # The default reserve takes no more of a small disk than this.
SHARE_KEPT_FROM_EVENTS = 0.25  # An earthquake may use the rest of the reserve.


def free_bytes(settings: Settings) -> int:
    return shutil.disk_usage(settings.data_dir).free


def reserve_bytes(settings: Settings) -> int:
    if settings.reserve_bytes is not None:
        return settings.reserve_bytes
    total = shutil.disk_usage(settings.data_dir).total
    return min(USUAL_RESERVE_BYTES, int(LARGEST_RESERVE_SHARE * total))


def check_reserve(settings: Settings, size: int = 0, *, urgent: bool) -> None:
    """Raise an OSError unless `size` more bytes leave the reserve whole."""
    free = free_bytes(settings)
    kept = reserve_bytes(settings) * (SHARE_KEPT_FROM_EVENTS if urgent else 1)
    if free - size < kept:
        raise OSError(
            errno.ENOSPC,
            f"It has {free / 1e6:,.1f} MB free, and {kept / 1e6:,.1f} MB stay in reserve. "
            "DELETE jobs that are no longer needed",
        )
