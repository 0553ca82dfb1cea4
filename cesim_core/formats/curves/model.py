"""A file of curves, and the checks that every kind of curve shares."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar
from xml.etree.ElementTree import Element

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.containers import parse_xml, unzipped
from cesim_core.formats.exposure import LOSS_TYPES
from cesim_core.formats.text import first_character
from cesim_core.notices import Notices, info
from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.fragility import Fragility
from cesim_core.shaking.vulnerability import LossCurve

Curve = TypeVar("Curve", LossCurve, Fragility)

# OpenQuake's loss types that are not money.
NOT_MONEY = ("occupants", "fatalities", "injured", "residents", "affectedpop", "area", "number")
_UNITS = {"PGV": ("cm/s",), "MMI": ("mmi", "intensity")}


@dataclass(frozen=True)
class CurveModel(Generic[Curve]):
    """The curves of one loss type, by their ids."""

    loss_type: str
    curves: dict[str, Curve]
    limit_states: tuple[str, ...] = ()  # A fragility model's, from the lightest.
    notices: Notices = ()


@dataclass(frozen=True)
class CurveReader:
    """Reads the parts of one curve, and names the curve in every error."""

    field: str
    id: str

    def error(self, complaint: str) -> InputError:
        return InputError(f"The {self.field} curve {self.id[:80]!r} {complaint}.", self.field)

    def child(self, parent: Element, tag: str) -> Element:
        found = parent.findall(tag)
        if len(found) != 1:
            raise self.error(f"has {len(found)} <{tag}> elements, and needs one")
        return found[0]

    def numbers(self, text: str | None, what: str, most: float = np.inf) -> Floats:
        """Return the numbers in a text. Each must be finite, and from 0 to `most`."""
        numbers = []
        # A comma counts as a separator only before a space, since 0,5 may be a half.
        for word in re.sub(r",\s", " ", text or "").split():
            try:
                number = float(word)
            except ValueError:
                number = np.nan
            if not np.isfinite(number):
                raise self.error(f"has {word[:30]!r} in {what}. Write numbers such as 0.25")
            if not 0 <= number <= most:
                allowed = "0 or more" if most == np.inf else f"from 0 to {most:g}"
                raise self.error(f"has {number:g} in {what}, where each must be {allowed}")
            numbers.append(number)
        return np.array(numbers)

    def attribute(self, element: Element, name: str, default: str | None = None) -> float:
        numbers = self.numbers(element.get(name, default), name)
        if len(numbers) != 1:
            raise self.error(f"needs one number as the {name} of <{element.tag}>")
        return float(numbers[0])

    def levels(self, element: Element) -> Floats:
        levels = self.numbers(element.text, "its levels")
        if len(levels) < 2:
            raise self.error("needs at least two levels")
        if (falls := np.diff(levels) <= 0).any():
            before, after = levels[falls.argmax() :][:2]
            raise self.error(f"has the level {after:g} after {before:g}. The levels must rise")
        return levels

    def at_levels(self, element: Element, levels: Floats, most: float = np.inf) -> Floats:
        """Return an element's numbers, of which there must be one for each level."""
        numbers = self.numbers(element.text, f"<{element.tag}>", most)
        if len(numbers) != len(levels):
            raise self.error(f"has {len(levels)} levels, but {len(numbers)} in <{element.tag}>")
        return numbers

    def imt(self, element: Element) -> str:
        """Return the measure's name. Whether it can be mapped matters only if an asset needs it."""
        if not (name := (element.get("imt") or element.get("IMT") or "").strip()):
            raise self.error(f'names no measure. Give its <{element.tag}> one, such as imt="PGA"')
        allowed = _UNITS.get(name.upper(), ("g",))
        if (units := element.get("imlUnit", "").strip()) and units.lower() not in allowed:
            raise self.error(f"has its levels in {units[:30]!r}. Give them in {allowed[0]}")
        return name


def model_element(data: bytes, field: str) -> Element:
    """Return the one <vulnerabilityModel> or <fragilityModel> of a file, as `field` says."""
    content, tag = unzipped(data, field), f"{field}Model"
    if first_character(content) != "<":
        raise InputError(f"The {field} file is not XML. Send OpenQuake's NRML.", field)
    root = parse_xml(content, field)
    models = list(root.iter(tag))
    if len(models) > 1:
        raise InputError(f"The {field} file has several <{tag}>. Send a file for each.", field)
    if not models:
        held = next(iter(root), root).tag[:60]
        raise InputError(f"The {field} file has <{held}> where NRML has <{tag}>.", field)
    return models[0]


def loss_type_of(category: str | None, field: str) -> tuple[str, Notices]:
    """Return the loss type that a model's lossCategory names."""
    name = re.sub(r"[\W_]", "", (category or "").lower())
    for loss_type in LOSS_TYPES:
        if name == loss_type.replace("_", ""):
            return loss_type, ()
    if name in ("", "economicloss", "economic"):  # NRML 0.4 left the type to job.ini.
        text = f"A {field} file names no loss type in its lossCategory, and is taken as structural."
        return "structural", (info("loss_type_assumed", text),)
    raise InputError(
        f"The {field} file has the lossCategory {str(category)[:60]!r}. cesim computes losses of "
        f"these types only: {', '.join(LOSS_TYPES)}.",
        field,
    )


def by_id(curves: Iterable[Curve], field: str) -> dict[str, Curve]:
    found: dict[str, Curve] = {}
    for curve in curves:
        if not curve.id:
            raise InputError(f"Curve {len(found) + 1} of the {field} file has no id.", field)
        if curve.id in found:
            raise CurveReader(field, curve.id).error("is given twice. Keep one")
        found[curve.id] = curve
    if not found:
        raise InputError(f"The {field} file has no curves.", field)
    return found
