"""OpenQuake's ruptures in NRML: planes, simple and complex faults, kites and grids."""

from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.rupture.meshes import cloud_rings, profile_rings
from cesim_core.formats.rupture.record import (
    DEPTHS_KM,
    FIELD,
    Precedence,
    SourceRecord,
    checked_number,
    point_rupture,
)
from cesim_core.formats.rupture.rings import check_count, moved, offset_km, read_rings, ring_between
from cesim_core.numerics.arrays import Floats

_CORNERS = ("topLeft", "topRight", "bottomRight", "bottomLeft")


def ruptures_in(root: Element) -> list[Element]:
    return [element for element in root.iter() if element.tag.endswith("Rupture")]


def read_nrml(root: Element) -> SourceRecord:
    found = ruptures_in(root)
    if len(found) != 1:
        raise InputError(f"The NRML file holds {len(found):,} ruptures. Send one alone.", FIELD)
    rupture = found[0]
    hypocentre = rupture.find("hypocenter")
    stated = {"mag": rupture.findtext("magnitude"), "rake": rupture.findtext("rake")}
    point = point_rupture(
        ({} if hypocentre is None else hypocentre.attrib) | stated | {"magtype": "Mw"}
    )
    planes = [
        [[corner.get(key) for key in ("lon", "lat", "depth")] for corner in _corners(plane)]
        for plane in rupture.iter("planarSurface")
    ]
    rings, notices = read_rings(planes)
    rings += tuple(map(_simple, rupture.iter("simpleFaultGeometry")))
    for fault in rupture.iter("complexFaultGeometry"):
        rings += _complex(fault)
    for kite in rupture.iter("kiteSurface"):
        rings += profile_rings([_positions(profile, 3) for profile in kite.iter("profile")])
        check_count(sum(map(len, rings)))
    for grid in rupture.iter("griddedSurface"):
        rings += cloud_rings(_positions(grid, 3))
        check_count(sum(map(len, rings)))
    if not rings:
        raise InputError(
            f"The <{rupture.tag[:60]}> has no planarSurface, kiteSurface, griddedSurface, "
            "simpleFaultGeometry or complexFaultGeometry. Give it one, or send only its origin.",
            FIELD,
        )
    check_count(sum(map(len, rings)))
    return SourceRecord.of(Precedence.NRML, point, rings=rings, notices=notices)


def _corners(plane: Element) -> list[Element]:
    corners = [corner for name in _CORNERS if (corner := plane.find(name)) is not None]
    if len(corners) < len(_CORNERS):
        raise InputError(f"A planarSurface lacks one of {', '.join(_CORNERS)}.", FIELD)
    return corners


def _simple(fault: Element) -> Floats:
    """Return the ring of a fault that dips to the right of its surface trace's mean direction."""
    trace = np.pad(_positions(fault, 2), ((0, 0), (0, 1)))
    east, north, _ = offset_km(trace[:-1], trace[1:]).sum(axis=0)
    azimuth = np.degrees(np.arctan2(east, north)) + 90
    slope = np.tan(np.radians(checked_number(fault.findtext("dip"), "dip", 1, 90)))
    top = checked_number(fault.findtext("upperSeismoDepth"), "upperSeismoDepth", *DEPTHS_KM)
    bottom = checked_number(
        fault.findtext("lowerSeismoDepth"), "lowerSeismoDepth", top, DEPTHS_KM[1]
    )
    return ring_between(*(moved(trace, azimuth, depth / slope, depth) for depth in (top, bottom)))


def _complex(fault: Element) -> tuple[Floats, ...]:
    tops, bottoms = fault.findall("faultTopEdge"), fault.findall("faultBottomEdge")
    if len(tops) != 1 or len(bottoms) != 1:
        raise InputError("A complex fault needs one faultTopEdge and one faultBottomEdge.", FIELD)
    edges = [_positions(edge, 3) for edge in (*tops, *fault.findall("intermediateEdge"), *bottoms)]
    check_count(sum(map(len, edges)))
    return tuple(ring_between(upper, lower) for upper, lower in pairwise(edges))


def _positions(parent: Element, size: int) -> Floats:
    try:
        positions = np.array(parent.findtext(".//posList", "").split(), float).reshape(-1, size)
    except ValueError:
        positions = np.empty((0, size))
    if len(positions) < 2 or not (np.abs(positions) <= (360, 90, DEPTHS_KM[1])[:size]).all():
        keys = ", ".join(("longitude", "latitude", "depth in km")[:size])
        raise InputError(f"The posList of a {parent.tag} is no line of {keys}.", FIELD)
    return positions
