import csv
import itertools
import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np
import pygmm
import pytest

from cesim_core.errors import InputError
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.models import MODELS
from cesim_core.shaking.point_source import with_scenario_fault
from cesim_core.shaking.rupture import Rupture, Setting

PGA, PGV = Measure.parse("PGA"), Measure.parse("PGV")
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def sa(period):
    return Measure.parse(f"SA({period})")


def point(magnitude, depth_km=10.0, mechanism="SS"):
    return Rupture(magnitude, 0, 0, depth_km, mechanism)


def scenarios(model, count=25):
    """Faults of dip 50 and a site for each, within the model's ranges and pyGMM's."""
    rng = np.random.default_rng(12)
    for _ in range(count):
        magnitude = rng.uniform(max(model.magnitudes[0], 4), min(model.magnitudes[1], 8.4))
        top = rng.uniform(40, 130) if model.setting == "slab" else rng.uniform(0, 15)
        east = 10 / np.tan(np.radians(50)) / 111.195
        ring = np.array([(0, 0, top), (0, 0.1, top), (east, 0.1, top + 10), (east, 0, top + 10)])
        rupture = Rupture(magnitude, 0, 0, top, str(rng.choice(["SS", "NS", "RS"])), (ring,))
        yield rupture, np.exp(rng.uniform(0, np.log(200))), np.exp(rng.uniform(5.2, 7.09))


def by_pygmm(name, rupture, distance, vs30):
    magnitude = rupture.magnitude
    known = {"mag": magnitude, "v_s30": vs30, "mechanism": rupture.mechanism}
    known |= {"dist_jb": distance, "dist_rup": distance}
    if name.startswith("BCHydro16"):
        # Half the side of a square with the median area of Strasser et al. (2010).
        known["dist_hyp"] = distance + 10 ** ((0.89 * magnitude - 3.225) / 2) / 2
        known["event_type"] = "intraslab" if name.endswith("slab") else "interface"
        scenario = pygmm.Scenario(**known, depth_hyp=rupture.depth_km, tectonic_region="forearc")
        return pygmm.AbrahamsonGregorAddo2016(scenario)
    if name == "CY14":
        known |= {"dist_x": -1, "dip": 50, "depth_tor": rupture.depth_km, "vs_source": "inferred"}
        return pygmm.ChiouYoungs2014(pygmm.Scenario(**known))
    if name == "ASB14":
        return pygmm.AkkarSandikkayaBommer2014(pygmm.Scenario(**known))
    return pygmm.BooreStewartSeyhanAtkinson2014(pygmm.Scenario(**known))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name", ["BSSA14", "CY14", "ASB14", "BCHydro16-interface", "BCHydro16-slab"]
)
def test_a_model_equals_pygmms_at_and_between_its_periods(name):
    model = MODELS[name]
    periods = np.array([0.02, 0.1, 0.3, 0.43, 1.0, 1.7, 4.0])
    for rupture, distance, vs30 in scenarios(model):
        peer = by_pygmm(name, rupture, distance, vs30)
        spectrum = peer.interp_spec_accels(periods)
        if name == "CY14":  # pyGMM lacks the paper's floor.
            spectrum = np.where(periods <= 0.3, np.maximum(spectrum, peer.pga), spectrum)
        expected = {PGA: (peer.pga, peer.ln_std_pga)}
        expected |= zip(
            map(sa, periods), zip(spectrum, peer.interp_ln_stds(periods), strict=True), strict=True
        )
        if model.supports(PGV):
            expected[PGV] = (peer.pgv, peer.ln_std_pgv)
        for measure, (median, sigma) in expected.items():
            ln_median, tau, phi = model.predict(rupture, measure, distance, vs30)
            assert ln_median == pytest.approx(np.log(median), abs=1e-4)
            assert np.hypot(tau, phi) == pytest.approx(sigma, abs=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("vs30", [200, 760])
def test_cy14s_hanging_wall_term_equals_pygmms(vs30):
    model, rupture = MODELS["CY14"], with_scenario_fault(point(7, 10, "RS"), "crustal", 0, 35)
    at = rupture.geometry(np.array([-0.4, -0.1, 0, 0.1, 0.3, 1.5]), 0.05)
    terms = {m: model.hanging_wall_term(rupture, m, at, vs30) for m in (PGA, PGV, sa(1.0))}
    assert terms[PGA][0] == 0
    assert terms[sa(1.0)].max() > 0.25
    for k, rrup_km in enumerate(at.rrup_km):
        known = {"dist_jb": at.rjb_km[k], "dist_rup": rrup_km, "dist_x": at.rx_km[k]}
        known |= {"mag": 7, "v_s30": vs30, "mechanism": "RS", "dip": 35, "depth_tor": at.top_km}
        peer = pygmm.ChiouYoungs2014(pygmm.Scenario(**known, on_hanging_wall=at.rx_km[k] >= 0))
        medians = (peer.pga, peer.pgv, peer.interp_spec_accels([1.0])[0])
        for (measure, term), median in zip(terms.items(), medians, strict=True):
            found = model.predict(rupture, measure, rrup_km, vs30)[0] + term[k]
            assert found == pytest.approx(np.log(median), abs=0.01)


def test_parkers_pgv_grows_above_the_corner_as_revised():
    # So far away, the path adds 0.1 ln(R / hypot(1, h)) for each unit of magnitude, and no more.
    def source(magnitude):
        saturation_km = 10 ** (0.252 * magnitude - 0.82)
        path = 0.1 * magnitude * np.log(5000 / np.hypot(1, saturation_km))
        return MODELS["Parker20-interface"].predict(point(magnitude), PGV, 5000, 760)[0] - path

    assert source(9) - source(8) == pytest.approx(1.336, abs=1e-3)


def test_the_other_models_give_openquakes_values():
    # Written by checks/ground_motion_models.py. A blank is a value that OpenQuake lacks.
    with Path(__file__).with_name("openquake_values.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        rupture = point(float(row["magnitude"]), float(row["depth_km"]), row["mechanism"])
        site = float(row["distance_km"]), float(row["vs30"])
        found = MODELS[row["model"]].predict(
            rupture, Measure.parse(row["measure"]), *site, row["region"]
        )
        for key, value in zip(("ln_median", "tau", "phi"), found, strict=True):
            if row[key]:
                assert value == pytest.approx(float(row[key]), abs=0.006), row
    held_to_pygmm = {"BSSA14", "CY14", "ASB14", "BCHydro16-interface", "BCHydro16-slab"}
    assert {(row["model"], row["region"]) for row in rows} == {
        (name, region) for name in MODELS.keys() - held_to_pygmm for region in MODELS[name].regions
    }


def test_ya15_amplifies_soil_as_bssa14_does_for_the_same_pga_on_rock():
    model, rupture = MODELS["YA15"], point(6.5)
    published = pygmm.BooreStewartSeyhanAtkinson2014
    expected = published.calc_site_term(np.exp(model.predict(rupture, PGA, 8, 760)[0]), 200, None)
    for measure, period in ((PGV, -1), (sa(0.2), 0.2), (sa(3.0), 3)):
        soil, rock = model.predict(rupture, measure, 8, [200, 760])[0]
        assert soil - rock == pytest.approx(expected[period == published.PERIODS][0])


@pytest.mark.parametrize(("vs30", "slope"), [(150, -0.641), (180, -0.641), (300, -0.144), (900, 0)])
def test_ab06_amplifies_soil_by_its_equations_7_and_8(vs30, slope):
    soil, rock = MODELS["AB06"].predict(point(6.5), PGA, [10, 300], [[vs30], [760]])[0]
    strong, weak = np.exp(rock) * 980.665
    assert weak < 60 < strong
    expected = -0.361 * np.log(vs30 / 760) + slope * np.log([strong / 100, 0.6])
    np.testing.assert_allclose(soil - rock, expected)


@pytest.mark.parametrize("name", ["ASB14", "Bindi14", "BSSA14", "Cauzzi15", "CY14"])
def test_an_unspecified_mechanism_lies_between_the_others(name):
    unknown, *known = (
        MODELS[name].predict(point(6.5, 10, mechanism), PGA, 20, 500)[0]
        for mechanism in ("U", "SS", "NS", "RS")
    )
    assert min(known) < unknown < max(known)


def test_cy14_takes_a_points_top_from_its_depth():
    shallow, deep = (MODELS["CY14"].predict(point(3.5, z), PGA, 30, 1130)[0] for z in (5, 15))
    assert deep - shallow == pytest.approx(10 * (0.0352 + 0.0462))  # c7 + c7b for each km


@each_model
def test_predictions_are_finite_and_broadcast_far_outside_the_ranges(model):
    distance, vs30 = np.array([0, 1e-3, 30, 1000, 20_000]), np.array([[10], [400], [10_000]])
    measures = [m for m in (PGA, PGV, sa(0.01), sa(0.013), sa(2.9), sa(10)) if model.supports(m)]
    sources = itertools.product((0, 5, 10), (-10, 0, 800), ("U", "RS"))
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        for source, measure in itertools.product(sources, measures):
            found = np.array(model.predict(point(*source), measure, distance, vs30))
            assert found.shape == (3, 3, 5)
            assert np.isfinite(found).all()
            assert (found[1:] > 0).all()


@each_model
def test_the_stiffest_oscillator_moves_with_the_ground(model):
    pga, stiff = (model.predict(point(6.5, 30), m, 60, 500)[0] for m in (PGA, sa(0.01)))
    assert stiff == pytest.approx(pga, abs=0.1)


def test_every_setting_has_a_model_of_every_measure():
    complete = [m for m in MODELS.values() if all(map(m.supports, (PGA, PGV, sa(0.01), sa(10))))]
    assert {model.setting for model in complete} == set(get_args(Setting))


@pytest.mark.parametrize(
    ("name", "measure", "region", "message"),
    [
        ("BCHydro16-slab", "PGV", None, "does not predict PGV"),
        ("ASB14", "SA(4.1)", None, r"does not predict SA\(4.1\)"),
        ("BSSA14", "MMI", None, "does not predict MMI"),
        ("Parker20-slab", "PGA", "italy", "no region 'italy'. Use one of global, alaska"),
    ],
)
def test_what_a_model_lacks_is_refused_by_name(name, measure, region, message):
    with pytest.raises(InputError, match=message):
        MODELS[name].predict(point(6), Measure.parse(measure), 10, 400, region)


def test_the_coefficients_are_read_without_importing_pygmm():
    program = (
        "import sys; from cesim_core.shaking.models import MODELS;"
        "assert all(model.table.rows for model in MODELS.values());"
        "assert 'pygmm' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
