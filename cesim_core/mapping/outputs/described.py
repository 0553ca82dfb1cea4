"""The description of an output file, from which OpenAPI documents it.

`{prefix}` is a layer's prefix, `{measure}` its name, and `{threshold}` one of its thresholds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

FIELD_UNITS = "In the layer's units, or their natural log if it is `logarithmic`."
SITE_ID = "The site's id. What a spreadsheet would run as a formula gains an apostrophe."
LON_LAT = {"lon": "Longitude, WGS84.", "lat": "Latitude, WGS84."}
REALIZATION = {"realization": "Its number, from 0."}
INTERVAL = {
    "{prefix}median": "The median, in the layer's units.",
    "{prefix}p05": "The lower end of the 90% interval, in the layer's units.",
    "{prefix}p95": "Its upper end.",
}


@dataclass(frozen=True)
class Output:
    content: str
    columns: Mapping[str, str] = field(default_factory=dict)  # Or properties, or variables.
    when: str = ""  # What a job needs to have it. An export's files come with the export.
    label: str = ""  # The text of its link on the page.
