"""Slip models whose header and cells disagree, in the ways that published ones do."""

import numpy as np
import pytest

from cesim_core.errors import InputError
from cesim_core.formats.rupture import read_record, read_rupture
from tests.ruptures import EAST_KM, KM

# Cells of 2 by 3 km on a plane of 24 by 15 km, which strikes north and dips 30° east.
DOWN, NORTH = np.meshgrid(3.0 * np.arange(5), 2.0 * np.arange(12) - 11, indexing="ij")
PLANE = np.stack([DOWN * np.cos(np.radians(30)), NORTH, 1 + DOWN / 2], axis=-1)
# Nothing slips in the northernmost third.
SLIP = np.where(NORTH < 4, 2.0, 0.0)


def model(km=PLANE, slip=SLIP, place=lambda degrees: degrees, xy=True, strike=0, size=(24, 15)):
    km = km.reshape(-1, 3)
    degrees = place(np.column_stack([40 + km[:, 1] * KM, 20 + km[:, 0] * EAST_KM]))
    rows = np.column_stack([degrees, km[:, :2] if xy else abs(km[:, :2]), km[:, 2], slip.ravel()])
    head = f"""% FINITE-SOURCE RUPTURE MODEL
% Loc  : LAT = 40  LON = 20  DEP = 1
% Size : LEN = {size[0]} km  WID = {size[1]} km  Mw = 6.5
% Mech : STRK = {strike}  DIP = 30  RAKE = 90
% Invs : Dx = 2 km  Dz = 3 km
% Coordinates are given for top-center of each subfault
  LAT LON X==EW Y==NS Z SLIP
"""
    return (head + "\n".join(" ".join(f"{v:.4f}" for v in row) for row in rows)).encode()


def stacked(degrees):
    return np.broadcast_to(degrees[0], degrees.shape)


@pytest.mark.parametrize(
    ("file", "codes"),
    [
        (model(), []),
        (model(PLANE[:, ::-1], SLIP[:, ::-1]), []),
        (model(PLANE[::-1]), []),
        (model(PLANE.swapaxes(0, 1), SLIP.T), []),
        (model(strike=95), []),
        (model().replace(b" ", "\N{NO-BREAK SPACE}".encode()), []),
        (model(size=("nan", "nan")), []),
        (model(place=stacked), ["slip_cells_from_xy"]),
        (model(size=(90, 15)), ["slip_area_differs"]),
    ],
    ids=lambda value: "",
)
def test_the_fault_is_where_the_cells_slipped(file, codes):
    record = read_record(file)
    assert [notice.code for notice in record.notices] == ["rupture_trimmed", *codes]
    (ring,) = record.rings
    km = (ring - (20, 40, 0)) / (EAST_KM, KM, 1)
    np.testing.assert_allclose([km.min(0), km.max(0)], [[0, -12, 1], [13, 4, 8.5]], atol=0.1)


def test_a_curved_fault_follows_its_cells_and_not_its_mean_dip():
    dips = np.radians([5, 15, 40, 70, 70])
    east, depth = (np.append(0, np.cumsum(3 * f(dips))) for f in (np.cos, np.sin))
    km = np.stack(np.broadcast_arrays(east[:-1, None], NORTH, 1 + depth[:-1, None]), axis=-1)
    rupture = read_rupture(model(km))
    # The fault's bends, and the closest distance to them from the ground above the third.
    expected = np.hypot(
        np.interp(np.linspace(0, 5, 500), range(6), east) - east[2],
        np.interp(np.linspace(0, 5, 500), range(6), 1 + depth),
    ).min()
    assert rupture.rupture_km(20 + east[2] * EAST_KM, 40) == pytest.approx(expected, abs=0.5)
    assert np.concatenate(rupture.rings)[:, 2].max() == pytest.approx(1 + depth[-1], abs=0.05)


@pytest.mark.parametrize("place", [stacked, lambda degrees: degrees.round(1)])
def test_cells_that_do_not_span_their_area_are_refused(place):
    with pytest.raises(InputError, match="60 cells of 2 by 3 km do not span the 360 km²"):
        read_record(model(place=place, xy=False))
