"""The distance Rx, and the faults that are drawn from a strike and a dip."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from cesim_core.shaking.point_source import (
    plausible_faults,
    plausible_geometry,
    with_scenario_fault,
)
from cesim_core.shaking.rupture import Rupture

KM_PER_DEGREE = 111.195
POINT = Rupture(7.0, 0, 0, 10, "RS")


def fault(top_km, down_dip_km):
    """A fault on the equator from its top edge and the step to its bottom edge, all in km."""
    top = np.array(top_km, float)
    ring = np.concatenate([top, (top + down_dip_km)[::-1]]) / [KM_PER_DEGREE, KM_PER_DEGREE, 1]
    return replace(POINT, rings=(ring,))


@pytest.mark.parametrize("order", [1, -1])
def test_rx_is_positive_towards_the_dip_whichever_way_the_edge_is_listed(order):
    rupture = fault([(-5, -20, 1), (-5, 20, 1)][::order], (10, 0, 10))
    east_km = np.array([-30, -5, 0, 40])
    found = rupture.across_strike_km(east_km / KM_PER_DEGREE, np.array([[0], [0.6]]))
    np.testing.assert_allclose(found, [east_km + 5] * 2, atol=0.01)


def test_rx_of_a_bent_fault_is_the_mean_offset_weighted_by_inverse_square_distance():
    corners = np.array([(0, -30), (0, 0), (15, 25)], float)
    rupture = fault([(*corner, 0) for corner in corners], (8, -2, 10))
    points = np.array([(10, 5), (-20, 10), (0, 20), (40, -50), (0, -10.0001)])
    offsets, weights = [], []
    for start, end in pairwise(corners):
        length = np.linalg.norm(end - start)
        along = start + np.outer((np.arange(5000) + 0.5) / 5000, end - start)
        offsets.append((points - start) @ ((end - start)[::-1] * [1, -1]) / length)
        weights.append(length * (1 / np.square(points[:, None] - along).sum(axis=2)).mean(axis=1))
    found = rupture.across_strike_km(*(points / KM_PER_DEGREE).T)
    np.testing.assert_allclose(found, np.average(offsets, axis=0, weights=weights), atol=0.01)


def test_the_plausible_faults_have_the_geometry_of_the_same_faults_drawn_out():
    faults, azimuth = plausible_faults(POINT, "crustal"), np.arange(8) * np.pi / 4
    found = plausible_geometry(POINT, "crustal", 15, azimuth)
    for k in (0, 20, 40):
        cosine, sine = np.cos(faults.dip[k]), np.sin(faults.dip[k])
        ends = np.array([0, faults.length_km[k]]) - faults.behind_km[k]
        top = [(-faults.above_km[k] * cosine, end, faults.top_km[k]) for end in ends]
        drawn = fault(top, faults.width_km[k] * np.array([cosine, 0, sine]))
        expected = drawn.geometry(*POINT.place_at(15 * np.sin(azimuth), 15 * np.cos(azimuth)))
        for name, value in vars(expected).items():
            np.testing.assert_allclose(getattr(found, name)[k], value, atol=0.01)


@pytest.mark.parametrize(("lon", "lat"), [(0, 0), (179.95, -62)])
@pytest.mark.parametrize(("strike", "dip"), [(0, 90), (130, 40), (-60, 15)])
def test_a_scenarios_fault_has_its_strike_dip_and_area(lon, lat, strike, dip):
    rupture = with_scenario_fault(replace(POINT, lon=lon, lat=lat), "crustal", strike, dip)
    start, end, below_end, _ = rupture.rings[0]
    length_km = Rupture(7, *start, "U").epicentral_km(*end[:2])
    width_km = (below_end[2] - end[2]) / np.sin(np.radians(dip))
    assert length_km * width_km == pytest.approx(10 ** (-3.49 + 0.91 * 7), rel=1e-3)
    assert rupture.dip == pytest.approx(dip, abs=0.01)
    assert rupture.top_km >= 0
    # The hypocentre lies on the plane, whose top edge is to the left of the strike.
    across_km = (10 - rupture.top_km) / np.tan(np.radians(dip))
    for turn, step_km in ((0, 0), (90, 30)):
        azimuth = np.radians([strike + turn])
        place = rupture.place_at(30 * np.sin(azimuth), 30 * np.cos(azimuth))
        assert rupture.across_strike_km(*place) == pytest.approx(across_km + step_km, abs=0.01)
