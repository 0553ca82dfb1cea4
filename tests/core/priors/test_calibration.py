"""From an archive's files to a calibration, and what a job makes of it."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from cesim_core import InputError, calibrate, make_map
from tests.archives import NETWORK, TERMS, earthquake, write_folders, write_table
from tests.earthquakes import GRID, codes

EARTHQUAKES = [earthquake(number) for number in range(30)]
HIGHEST = int(TERMS.argmax())


def learned(folder, earthquakes):
    return calibrate(write_table(folder / "archive.csv", earthquakes), measures=["PGA", "PGV"])


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return learned(tmp_path_factory.mktemp("archive"), EARTHQUAKES)


@pytest.fixture(scope="module")
def calibration(result):
    return result.to_bytes()


def mapped(origin, stations=None, **keys):
    keys = {"grid": GRID, "sites": NETWORK, "realizations": 0, "seed": 1, "threads": 1} | keys
    return make_map(origin=origin, stations=stations, **keys)


def errors(number, **keys):
    origin, stations = earthquake(number)
    found = mapped(origin, **keys).sites()
    return np.log(stations["PGA (g)"]) - found["pga_mean"], found["pga_se"]


def test_later_earthquakes_first_maps_improve_and_stay_honest(calibration):
    default, _ = np.hstack([errors(number) for number in range(100, 112)])
    better, se = np.hstack([errors(number, calibration=calibration) for number in range(100, 112)])
    unlearnable = np.hypot(0.3, 0.3)  # The synthetic event terms and records.
    assert np.sqrt(np.mean(better**2)) < 1.25 * unlearnable < 0.75 * np.sqrt(np.mean(default**2))
    assert 0.6 < np.sqrt(np.mean((better / se) ** 2)) < 1.15


def test_five_earthquakes_do_no_harm_where_there_is_nothing_to_learn(tmp_path):
    """The stations have no terms, and the region lies about where the default model has it."""
    plain = {"terms": 0, "level": -0.2}
    result = learned(tmp_path, [earthquake(number, **plain) for number in range(5)])
    assert "too few" in repr(result) and not result.gains
    squares = np.zeros(2)
    for number in range(100, 110):
        origin, stations = earthquake(number, **plain)
        for k, file in enumerate((None, result.to_bytes())):
            mean = mapped(origin, calibration=file).sites()["pga_mean"]
            squares[k] += np.sum((np.log(stations["PGA (g)"]) - mean) ** 2)
    assert squares[1] < 1.1 * squares[0]


def test_a_term_goes_only_to_a_site_with_the_stations_id_and_place(calibration):
    id, lon, lat = NETWORK.iloc[HIGHEST]
    sites = [{"id": id, "lon": lon, "lat": lat}, {"id": "house", "lon": lon, "lat": lat}]
    origin = earthquake(100)[0]
    own, house = mapped(origin, sites=sites, calibration=calibration).sites().itertuples()
    assert own.pga_mean - house.pga_mean > TERMS.max() / 2 and own.pga_se < house.pga_se
    moved = [site | {"lat": lat + 0.02} for site in sites]
    elsewhere = mapped(origin, sites=moved, calibration=calibration).sites()
    assert elsewhere["pga_mean"][0] == pytest.approx(elsewhere["pga_mean"][1])


@pytest.mark.parametrize(("in_archive", "share"), [(None, 0.4), (450, 1)])
def test_ground_that_is_known_is_not_corrected_for_ground_that_was_not(tmp_path, in_archive, share):
    few = [(origin, stations.assign(vs30=in_archive)) for origin, stations in EARTHQUAKES[:6]]
    file, origin = learned(tmp_path, few).to_bytes(), earthquake(100, magnitude=4.5)[0]
    sites = pd.DataFrame({"lon": 20.0, "lat": 40.0, "vs30": [None, 450]})
    default, result = (mapped(origin, sites=sites, calibration=one).sites() for one in (None, file))
    unknown, known = result["pga_mean"] - default["pga_mean"]
    assert unknown < -0.1 and known == pytest.approx(share * unknown, abs=1e-3)


def test_a_term_is_taken_off_the_reading(calibration):
    origin, stations = earthquake(100)
    known = stations.iloc[[HIGHEST]]
    first, with_history, as_new = (
        mapped(origin, own, calibration=calibration).mean["PGA"]
        for own in (None, known, known.assign(id="new"))
    )
    assert (as_new - first).max() > (with_history - first).max() + 0.15


def test_the_realizations_have_the_spread_of_the_se(calibration):
    origin, stations = earthquake(100)
    sites = pd.concat([NETWORK[:12], NETWORK[12:].assign(id=[f"house{k}" for k in range(12)])])
    motion = {"imts": ["PGA", "SA(1.0)"]}
    result = mapped(
        origin,
        stations[:6],
        sites=sites,
        calibration=calibration,
        realizations=1500,
        ground_motion=motion,
    )
    cells = np.concatenate([batch["PGA"] for batch in result.realizations()])
    assert cells.std(axis=0) == pytest.approx(result.se["PGA"], rel=0.08)
    at_sites = np.log(
        result.site_realizations().pivot(index="realization", columns="site", values="PGA")
    )
    assert at_sites.std().to_numpy() == pytest.approx(result.sites()["pga_se"].to_numpy(), rel=0.08)
    assert result.report.diagnostics.models.calibration.weight == {"PGA": 1, "SA(1.0)": 0}
    assert "lacks SA(1.0)" in " ".join(result.warnings)


@pytest.mark.parametrize("forgotten", [(), ("time",)])
def test_an_earthquake_of_the_archive_is_not_counted_twice(tmp_path, forgotten):
    few = [earthquake(number, magnitude=4.5, lon=19.5 + number / 3) for number in range(4)]
    origin, stations = few[1]
    stations["PGA (g)"] *= 3  # So that it would show, if it were counted.
    whole, others = (learned(tmp_path, own).to_bytes() for own in (few, few[:1] + few[2:]))
    origin = {key: value for key, value in origin.items() if key not in forgotten}
    again, fresh = (mapped(origin, calibration=file) for file in (whole, others))
    assert "calibration_without_event" in set(codes(again)) - set(codes(fresh))
    assert again.sites()["pga_mean"].to_numpy() == pytest.approx(
        fresh.sites()["pga_mean"], abs=0.08
    )
    assert again.sites()["pga_se"].to_numpy() == pytest.approx(fresh.sites()["pga_se"], rel=0.15)


@pytest.mark.parametrize(
    ("change", "level", "words"),
    [
        ({"magnitude": 6.5}, "info", "magnitudes of 4"),
        ({"lon": -117.6, "lat": 35.8}, "warning", "another region"),
    ],
)
def test_far_from_what_it_saw_the_map_is_the_default_one(calibration, change, level, words):
    origin, keys = earthquake(100)[0] | change, {"sites": None, "grid": {"shape": [6, 6]}}
    result, default = mapped(origin, calibration=calibration, **keys), mapped(origin, **keys)
    assert np.array_equal(result.mean["PGA"], default.mean["PGA"])
    assert np.array_equal(result.se["PGA"], default.se["PGA"])
    (notice,) = [notice for notice in result.notices if notice.code == "calibration_unused"]
    assert notice.level == level and words in notice.text


def test_it_fades_with_magnitude_without_a_jump(calibration):
    shifts = []
    for magnitude in np.arange(4.8, 5.8, 0.1):
        origin = earthquake(100)[0] | {"magnitude": magnitude}
        shifts.append(
            np.mean(
                mapped(origin, calibration=calibration).mean["PGA"] - mapped(origin).mean["PGA"]
            )
        )
    assert (
        abs(shifts[0]) > 0.2
        and shifts[-1] == 0
        and np.abs(np.diff(shifts)).max() < abs(shifts[0]) / 4
    )


def test_a_station_that_moved_or_whose_gain_jumped_starts_anew(tmp_path):
    earthquakes = [earthquake(number) for number in range(24)]
    for _, stations in earthquakes[14:]:
        stations.loc[0, "PGA (g)"] *= 10
        stations.loc[1, "lat"] += 0.05
    for _, stations in earthquakes:
        stations.loc[2, "PGA (g)"] = 1e-7
    result = learned(tmp_path, earthquakes)
    table = result.stations().set_index("id")
    jumped = table.loc["AL.S0"].set_index("records")
    assert jumped.loc[14, "verdict"] == "before a change of gain"
    assert jumped.loc[10, "term"] - jumped.loc[14, "term"] == pytest.approx(np.log(10), abs=0.4)
    assert sorted(table.loc["AL.S1", "records"]) == [10, 14]
    assert table.loc["AL.S2", "verdict"] == "dead" and len(table) == len(NETWORK) + 2

    origin, stations = earthquake(100)  # The first is mended, and the third is still dead.
    stations.loc[2, "PGA (g)"] = 1e-7
    later = mapped(origin, stations, calibration=result.to_bytes())
    assert "'AL.S0'" in later.warnings[codes(later).index("station_history_dropped")]
    assert [row.id for row in later.report.stations.dropped] == ["AL.S2"]


def test_folders_teach_what_a_table_does_and_bad_ones_are_listed(tmp_path):
    folder = write_folders(tmp_path / "archive", [*EARTHQUAKES[:6], EARTHQUAKES[0]])
    (folder / "empty").mkdir()
    (folder / "no origin").mkdir()
    EARTHQUAKES[0][1].to_csv(folder / "no origin" / "stations.csv", index=False)
    shares = []
    result = calibrate(folder, measures=["PGA"], progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == pytest.approx(1)
    assert len(result.skipped) == 3 and "needs the earthquake" in result.skipped["no origin"]
    assert sum("same earthquake" in why for why in result.skipped.values()) == 1
    pd.testing.assert_frame_equal(result.stations(), learned(tmp_path, EARTHQUAKES[:6]).stations())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "lon,lat,PGA (g),event\n20,40,0.1,a\n",
            "no column for the earthquakes' lon or lat or mag",
        ),
        ("lon,lat,PGA (g),evlo,evla,mag\n20,40,0.1,20,40,5\n", "no column `event`"),
        (
            "lon,lat,PGA (g),evlo,evla,mag,event\n20,40,0.1,20,40,big,a\n",
            "a: Its magnitude of 'big'",
        ),
    ],
)
def test_a_table_that_teaches_nothing_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        calibrate(tmp_path / "table.csv")


def test_the_report_has_the_gain_and_the_stations_that_stand_out(result, tmp_path):
    _, stations, corrections, figure, text = result.write(tmp_path / "albania.cal")
    table = pd.read_csv(stations).set_index("id")
    assert table.loc[NETWORK["id"][HIGHEST], "verdict"] == "high"
    assert np.corrcoef(table.loc[NETWORK["id"], "term"], TERMS)[0, 1] > 0.97
    assert "sd of records" in corrections.read_text() and figure.read_bytes().startswith(b"\x89PNG")
    assert result.gains["PGA"] > 0.3 and f"a gain of {result.gains['PGA']:.0%}" in text.read_text()


def test_no_gain_is_said_in_the_report_and_in_each_job(tmp_path):
    """The latest earthquakes, which are held out, contradict the earlier ones."""
    later = [earthquake(number, terms=-TERMS / 2, level=0.3) for number in range(16, 20)]
    result = learned(tmp_path, EARTHQUAKES[:16] + later)
    assert "NO GAIN" in repr(result)
    assert "calibration_doubtful" in codes(
        mapped(earthquake(100)[0], calibration=result.to_bytes())
    )


def rewritten(calibration, change):
    with (
        zipfile.ZipFile(io.BytesIO(calibration)) as old,
        zipfile.ZipFile(new := io.BytesIO(), "w") as file,
    ):
        header = json.loads(old.read(old.namelist()[0]))
        change(header)
        for k, name in enumerate(old.namelist()):
            file.writestr(name, old.read(name) if k else json.dumps(header))
    return new.getvalue()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[: len(data) // 2], "is damaged"),
        (lambda data: data[:3000] + bytes(50) + data[3050:], "is damaged"),
        (lambda data: b"lon,lat\n", "not a calibration"),
        (lambda data: rewritten(data, lambda h: h.update(format_version=2)), "version 2.*Upgrade"),
        (
            lambda data: rewritten(
                data, lambda h: h["calibration"]["archive"]["sensors"]["id"].pop()
            ),
            "do not fit",
        ),
    ],
)
def test_a_damaged_or_newer_file_is_refused(calibration, spoil, cause):
    with pytest.raises(InputError, match=cause):
        mapped(earthquake(100)[0], calibration=spoil(calibration))


def test_the_file_is_known_by_its_content_and_the_setting_serves_only_the_default_model(
    calibration, tmp_path, monkeypatch
):
    origin, named = earthquake(100)[0], {"prior": {"model": "BSSA14"}}
    (path := tmp_path / "region").write_bytes(calibration)
    loose = make_map(path, origin=origin, grid=GRID, realizations=0)
    with pytest.raises(InputError, match="no use for `calibration`"):
        mapped(origin, calibration=path, ground_motion=named)
    monkeypatch.setenv("CESIM_CALIBRATION", str(path))
    assert np.array_equal(mapped(origin).mean["PGA"], loose.mean["PGA"])
    assert "calibration_used" in set(codes(loose)) - set(codes(mapped(origin, ground_motion=named)))
