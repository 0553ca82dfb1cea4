"""The earthquake as a request states it."""

from dataclasses import replace
from typing import Annotated, Any, Self, get_args

from pydantic import (
    AfterValidator,
    AliasChoices,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from cesim_core.formats.rupture import iso_time
from cesim_core.notices import Notices, info, warning
from cesim_core.schema import Name, Strict, optional
from cesim_core.shaking.point_source import with_scenario_fault
from cesim_core.shaking.rupture import Rupture, Setting, mechanism_of
from cesim_core.shaking.scaling import area_km2
from cesim_core.shaking.setting import likely_settings


def _checked_time(text: str) -> str:
    if not iso_time(text):
        raise ValueError("Give the time in ISO 8601, such as 2019-07-06T03:19:53Z.")
    return text


def _known_setting(value: object) -> object:
    if value is not None and value not in get_args(Setting):
        known = ", ".join(get_args(Setting))
        raise ValueError(f"{str(value)[:60]!r} is not a tectonic setting. Use one of {known}.")
    return value


class Origin(Strict):
    """The earthquake: `lon`, `lat` and `magnitude`, and whatever else is known.

    Beside a rupture file, any key may stand alone. It overrides the file's, and the rest stay.
    """

    lon: float | None = optional(ge=-180, le=180)
    """The longitude of the epicentre, in degrees."""
    lat: float | None = optional(ge=-90, le=90)
    """The latitude of the epicentre, in degrees."""
    magnitude: float | None = optional(
        ge=0, le=10, validation_alias=AliasChoices("magnitude", "mag")
    )
    """The magnitude, best the moment magnitude. The key may also be written `mag`."""
    magnitude_type: Name | None = optional()
    """The type of the magnitude as its agency writes it, such as Mw, Mww, ML, mb, Ms or Md."""
    depth_km: float = Field(
        10.0, ge=-10, le=800, validation_alias=AliasChoices("depth_km", "depth")
    )
    """The depth of the hypocentre. The default applies only if no rupture file has a depth. The key
    may also be written `depth`."""
    rake: float | None = Field(None, ge=-360, le=360)
    """The rake in degrees: 0 is strike-slip, 90 reverse and -90 normal. By default unknown."""
    strike: float | None = optional(ge=-360, le=360)
    """The strike in degrees clockwise from north. With `dip`, it gives the earthquake a fault of
    the usual size for its magnitude."""
    dip: float | None = optional(ge=1, le=90)
    """The dip in degrees from horizontal. The fault dips to the right of its strike."""
    time: Annotated[Name, AfterValidator(_checked_time)] | None = optional()
    """The origin time in ISO 8601, such as 2019-07-06T03:19:53Z. With no offset it is UTC."""
    setting: Annotated[Setting | None, BeforeValidator(_known_setting)] = optional()
    """The tectonic setting, where it is known. By default it follows from the hypocentre."""
    description: Name = ""
    """A description of the earthquake, which is shown in titles."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if (self.strike is None) != (self.dip is None):
            raise ValueError("Give both `strike` and `dip`, or neither.")
        if self.strike is None and not self.stated():
            raise ValueError("Give `lon`, `lat` and `magnitude`, or leave the origin out.")
        return self

    @model_serializer(mode="wrap")
    def _without_default_depth(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Return the keys without a default depth, which would override a file's once stored."""
        keys = dump(self)
        if not self.has_depth:
            keys.pop("depth_km", None)
        return keys

    @property
    def has_depth(self) -> bool:
        return "depth_km" in self.model_fields_set

    def point(self) -> Rupture | None:
        """Return the point source, or None if this origin only changes that of a file."""
        if self.magnitude is None or self.lon is None or self.lat is None:
            return None
        point = Rupture(self.magnitude, self.lon, self.lat, self.depth_km, "U")
        return replace(point, **self.stated())

    def stated(self) -> dict[str, Any]:
        """Return the fields of a `Rupture` that this origin sets."""
        keys = self.model_dump(exclude={"rake", "strike", "dip"})
        fields = {key: value for key, value in keys.items() if value != ""}
        if self.magnitude is not None:  # The type of a file's magnitude is not that of this one.
            fields.setdefault("magnitude_type", "")
        if self.rake is not None:
            fields |= {"mechanism": mechanism_of(self.rake), "mechanism_known": True}
        if self.time:
            fields["time"] = iso_time(self.time)
        return fields

    def with_fault(self, rupture: Rupture) -> tuple[Rupture, Notices]:
        """Return the job's rupture with the fault of `strike` and `dip`, unless it has one."""
        if self.strike is None or self.dip is None:
            return rupture, ()
        if rupture.rings:
            text = "The rupture file's fault is taken, and not that of `strike` and `dip`."
            return rupture, (warning("faults_differ", text),)
        return _with_drawn_fault(rupture, self.strike, self.dip)


def _with_drawn_fault(rupture: Rupture, strike: float, dip: float) -> tuple[Rupture, Notices]:
    # The setting decides the fault's size, and the dip is evidence of the setting.
    weights = likely_settings(rupture, dip)
    setting = rupture.setting or max(weights, key=weights.__getitem__)
    rupture = with_scenario_fault(rupture, setting, strike, dip)
    rounded_km2 = float(f"{area_km2(rupture.magnitude, setting):.2g}")
    text = (
        "The fault is drawn through the hypocentre from `strike` and `dip`, with the median area "
        f"of {setting} earthquakes of this magnitude: {rounded_km2:,.7g} km². The map's "
        "uncertainty takes that fault as known."
    )
    return rupture, (info("fault_from_strike", text),)
