"""The earthquake as a request states it."""

from typing import Annotated

from pydantic import AfterValidator, AliasChoices, Field

from cesim_core.formats.rupture import iso_time
from cesim_core.schema import Name, Strict, optional
from cesim_core.shaking.rupture import Setting


def _checked_time(text: str) -> str:
    if not iso_time(text):
        raise ValueError("Give the time in ISO 8601, such as 2019-07-06T03:19:53Z.")
    return text


class Origin(Strict):
    lon: float = Field(ge=-180, le=180)
    """The longitude of the epicentre, in degrees."""
    lat: float = Field(ge=-90, le=90)
    """The latitude of the epicentre, in degrees."""
    magnitude: float = Field(ge=0, le=10, validation_alias=AliasChoices("magnitude", "mag"))
    """The moment magnitude. The key may also be written `mag`."""
    depth_km: float = Field(
        10.0, ge=-10, le=800, validation_alias=AliasChoices("depth_km", "depth")
    )
    """The depth of the hypocentre. The key may also be written `depth`."""
    rake: float | None = Field(None, ge=-360, le=360)
    """The rake in degrees: 0 is strike-slip, 90 reverse and -90 normal. By default unknown."""
    time: Annotated[Name, AfterValidator(_checked_time)] | None = optional()
    """The origin time in ISO 8601, such as 2019-07-06T03:19:53Z. With no offset it is UTC."""
    setting: Setting | None = optional()
    """The tectonic setting, where it is known."""
    description: Name = ""
    """A description of the earthquake, which is shown in titles."""
