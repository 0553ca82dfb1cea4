"""What the service refuses in a request, although the library would take it."""

from app.events.outbound import check_webhook
from app.settings import Settings
from cesim_core.errors import InputError
from cesim_core.geometry.crs import definition_names_a_file
from cesim_core.mapping.request import JobRequest


def check_request(request: JobRequest, settings: Settings) -> None:
    """Refuse a request that would have the service call a barred host or open its own files."""
    check_webhook(request.webhook, settings)
    if request.grid and definition_names_a_file(request.grid.crs):
        raise InputError(
            "The CRS names a file, such as a datum grid, and a request may not name files of the "
            "server. Give a code such as EPSG:27700, or a datum shift as +towgs84.",
            "grid.crs",
        )
