import json

import numpy as np
import pytest

from cesim_core.formats.rupture import read_rupture
from cesim_core.shaking.intensity import gmice_named
from cesim_core.shaking.rupture import Rupture

WORDEN, ITALIAN = (gmice_named(name).relations for name in (None, "faenza-michelini-2010"))
DECADES_G = np.array([10, 100, 1000]) / 980.665


@pytest.mark.parametrize(
    ("relation", "motion", "intensity"),
    [
        (WORDEN["PGV"], [1, 10, 50], [3.78, 6.05, 8.26]),
        (WORDEN["PGA"], DECADES_G, [3.33, 5.80, 9.50]),
        (ITALIAN["PGV"], [1, 10, 100], [5.11, 7.46, 9.81]),
        (ITALIAN["PGA"], DECADES_G, [4.26, 6.84, 9.42]),
    ],
)
def test_motions_give_the_published_intensities(relation, motion, intensity):
    np.testing.assert_allclose(relation.intensity(np.log(motion)), intensity, atol=0.005)


@pytest.mark.parametrize("relation", [*WORDEN.values(), *ITALIAN.values()])
def test_the_two_ways_undo_each_other_across_the_bend(relation):
    intensity, offset = np.linspace(1, 10, 900).reshape(30, 30), np.linspace(-1, 1, 30)
    motion = relation.ln_motion(intensity, offset)
    np.testing.assert_allclose(relation.intensity(motion, offset), intensity)


def test_intensity_stays_on_its_scale_and_keeps_gaps():
    np.testing.assert_array_equal(WORDEN["PGA"].intensity([-30, np.nan, 5]), [1, np.nan, 10])


def test_the_terms_in_magnitude_and_distance_stop_at_their_limits():
    offsets = WORDEN["PGA"].offset(Rupture(9, 0, 0, 0, "U"), [0, 100 / 111.195, 20], 0)
    expected = -0.91 - 0.17 * 7.3 + 1.02 * np.log10([10, 100, 300])
    np.testing.assert_allclose(offsets, expected, atol=1e-5)
    assert not WORDEN["PGA"].offset(None, [0, 1], 0).any()


def test_amplitudes_give_the_intensities_that_shakemap_gave_them(data):
    folder = data / "lone_pine"
    rupture = read_rupture((folder / "rupture.json").read_bytes())
    gaps = {"pga": [], "pgv": []}
    for feature in json.loads((folder / "stationlist.json").read_text())["features"]:
        station = feature["properties"]
        theirs = {own["name"]: own["value"] for own in station.get("mmi_from_pgm", [])}
        for name, per_unit in (("pga", 100), ("pgv", 1)):
            # Below II, ShakeMap has a line of its own.
            if (
                "null" not in (station[name], theirs.get(name, "null"))
                and (theirs[name] or 0) > 2.7
            ):
                relation = WORDEN[name.upper()]
                offset = relation.offset(rupture, *feature["geometry"]["coordinates"][:2])
                ours = relation.intensity(np.log(station[name] / per_unit), offset)
                gaps[name].append(abs(ours - theirs[name]))
    assert max(gaps["pgv"]) < 0.01
    # For a point source, ShakeMap's distance is a mean over faults, and ours is to the hypocentre.
    assert max(gaps["pga"]) < 0.1
