import csv
import io
import json
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

from cesim_core.formats.loss_exports import simcenter
from cesim_core.formats.loss_exports.oasis import add_tables
from cesim_core.formats.loss_exports.openquake import OpenQuakeWriter
from cesim_core.formats.loss_exports.parquet import ParquetWriter, SiteDraws
from cesim_core.formats.loss_exports.tables import as_text, write_csv
from cesim_core.shaking.measures import Measure

MEASURES = [Measure.parse(name) for name in ("SA(0.3)", "PGV", "MMI")]
IDS = ["007", "=1+1", 'a "b", c\nd', "Zürich", ""]
# Rows 0 and 2 are one place at five decimals, and so are rows 1 and 4.
LON = np.array([12.000001, 180, 11.999999, -0.000001, -180])
LAT = np.array([45.5, -17, 45.5, 1.23456789, -17])


@pytest.fixture
def draws():
    return np.random.default_rng(1).normal(-2, 1, (7, 3, 5)).astype(np.float32)


def linear(draws):
    return np.concatenate([np.exp(draws[:, :2]), draws[:, 2:]], axis=1)


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_openquake_gets_distinct_sites_and_linear_values(tmp_path, draws):
    with closing(OpenQuakeWriter(tmp_path, IDS, LON, LAT, MEASURES)) as writer:
        writer.write(draws[:3])
        writer.write(draws[3:])
    assert writer.columns["site_id"].tolist() == [0, 1, 0, 2, 1]
    sites = (tmp_path / "sites.csv").read_text()
    assert sites == (
        'site_id,lon,lat,custom_site_id\n0,12,45.5,"0"\n1,-180,-17,"1"\n2,0,1.23457,"2"\n'
    )
    header, *body = rows(tmp_path / "gmf_data.csv")
    assert header == ["event_id", "site_id", "gmv_SA(0.3)", "gmv_PGV", "gmv_MMI"]
    expected = [
        [event, site, *linear(draws)[event, :, row]]
        for event in range(7)
        for site, row in enumerate([0, 1, 3])
    ]
    np.testing.assert_allclose(np.array(body, float), expected, rtol=1e-6)


def test_sharing_a_site_is_reported_only_where_it_loses_something(tmp_path, draws):
    draws[:, :, 2] = draws[:, :, 0]
    draws[:5, :, 4] = draws[:5, :, 1]
    with closing(OpenQuakeWriter(tmp_path, IDS, LON, LAT, MEASURES)) as writer:
        writer.write(draws[:5])
        assert writer.notices() == []
        writer.write(draws[5:])
    [warning] = writer.notices()
    assert "1 of the sites" in warning.text
    assert "site number 5 of sites_summary.csv" in warning.text


def test_parquet_keeps_every_row_with_its_id_and_units(tmp_path, draws):
    with closing(ParquetWriter(tmp_path / "all.parquet", IDS, MEASURES)) as writer:
        writer.write(draws[:1])
        writer.write(draws[1:])
    table = pyarrow.parquet.read_table(tmp_path / "all.parquet")
    assert json.loads(table.schema.metadata[b"cesim"]) == {
        "version": 1,
        "legend": {},
        "units": {"SA(0.3)": "g", "PGV": "cm/s", "MMI": "intensity"},
    }
    assert table.num_rows == 35
    assert table["id"].to_pylist() == IDS * 7
    for row in table.to_pylist():
        expected = linear(draws)[row["realization"], :, row["site"]]
        assert [row[measure.name] for measure in MEASURES] == pytest.approx(expected)


def test_a_plain_batch_larger_than_a_table_is_written_as_it_is(tmp_path):
    draws = np.random.default_rng(1).normal(size=(3, 1, 400_000)).astype(np.float32)
    with closing(
        ParquetWriter(tmp_path / "all.parquet", [str(n) for n in range(400_000)])
    ) as writer:
        writer.write(draws)
    table = pyarrow.parquet.read_table(tmp_path / "all.parquet")
    assert table.column_names == ["realization", "site", "id", "value"]
    place = table["realization"].to_numpy(), 0, table["site"].to_numpy()
    np.testing.assert_array_equal(table["value"], draws[place])
    assert table.num_rows == draws.size
    assert (tmp_path / "all.parquet").stat().st_size < 1.1 * draws.nbytes


def test_the_summary_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", "  =1"]
    plain = ["007", 'a "b", c\n=d', "Zürich", "a-b", "", "-5", "+1.5e3"]
    mean = np.linspace(-3, -1, 14)
    write_csv(
        tmp_path / "s.csv",
        {"id": as_text(formulas + plain), "site_id": np.arange(14), "mean": mean},
    )
    header, *body = rows(tmp_path / "s.csv")
    ids, site_ids, means = zip(*body, strict=True)
    assert header == ["id", "site_id", "mean"]
    assert list(ids) == [f"'{text}" for text in formulas] + plain
    assert list(map(int, site_ids)) == list(range(14))
    assert list(map(float, means)) == mean.tolist()


@pytest.mark.parametrize(
    ("ids", "custom"),
    [
        (["a", "b-1", "far too long", "12345678", ""], ["a", "b-1", "a", "12345678", "b-1"]),
        (["a", "b", "c", "123456789", "e"], ["0", "1", "0", "2", "1"]),
        (["a", "b", "c", "a", "e"], ["0", "1", "0", "2", "1"]),
    ],
)
def test_openquake_gets_the_sites_own_ids_only_if_it_can_take_them_all(tmp_path, ids, custom):
    with closing(OpenQuakeWriter(tmp_path, ids, LON, LAT, MEASURES)) as writer:
        assert writer.columns["custom_site_id"] == custom
    assert [row[3] for row in rows(tmp_path / "sites.csv")[1:]] == [custom[k] for k in (0, 1, 3)]


def stored(folder, draws):
    with closing(ParquetWriter(folder / "all.parquet", IDS, MEASURES)) as writer:
        writer.write(draws[:3])
        writer.write(draws[3:])
    return SiteDraws(folder / "all.parquet", len(draws), len(IDS))


LEGEND = {"measure": [measure.name for measure in MEASURES]}


def oasis(folder, draws, keys, lon=LON, lat=LAT):
    with zipfile.ZipFile(folder / "o.zip", "w") as zipped:
        return add_tables(zipped, stored(folder, draws), keys, lon, lat, MEASURES, LEGEND)


def test_an_oasis_bin_holds_its_value_or_a_notice_says_that_it_does_not(tmp_path, draws):
    draws[:, 1:] = abs(draws[:, 1:]) + 1
    draws[0, 0, :2], draws[6, 1, 4] = np.log(1e-6), np.log(2e4)
    notices = oasis(tmp_path, draws, {"LocNumber": IDS})
    assert [(n.level, n.text.split(", where")[0]) for n in notices] == [
        ("info", "2 values of SA(0.3) lie below 0.0001 g"),
        ("warning", "1 values of PGV lie above 10000 cm/s"),
    ]
    with zipfile.ZipFile(tmp_path / "o.zip") as archive:
        tables = {name: pd.read_csv(archive.open(name)) for name in archive.namelist()}
    assert tables["events.csv"].event_id.tolist() == list(range(1, 8))
    assert tables["areaperil_dict.csv"].LocNumber[:4].tolist() == ["007", "'=1+1", *IDS[2:4]]
    for c, (prefix, outside) in enumerate([("psa0p3", 2), ("pgv", 1), ("mmi", 0)]):
        footprint = tables[f"{prefix}/footprint.csv"]
        bins = tables[f"{prefix}/intensity_bin_dict.csv"].set_index("bin_index")
        own = bins.loc[footprint.intensity_bin_id]
        values = linear(draws)[footprint.event_id - 1, c, footprint.areaperil_id - 1]
        inside = (own.bin_from <= values) & (values < own.bin_to)
        assert (len(footprint), sum(~inside), *{*footprint.probability}) == (35, outside, 1)
        assert ((bins.bin_from < bins.interpolation) & (bins.interpolation < bins.bin_to)).all()


@pytest.mark.parametrize(
    ("keys", "lon", "areas", "codes"),
    [
        ({"LocNumber": "abcde"}, [1, 2, 3, 4, 5], [1, 2, 3, 4, 5], []),
        ({"LocNumber": "abaca"}, [1, 2, 3, 4, 5], [1, 2, 3, 4, 5], ["oasis_repeated_ids"]),
        ({"LocNumber": "abaca"}, [1, 2, 1, 4, 1], [1, 2, 4], []),
        ({"AccNumber": "AABBC", "LocNumber": "ababa"}, [1] * 5, [1, 2, 3, 4, 5], ["oasis_keys"]),
    ],
)
def test_an_oasis_location_has_one_area_or_a_warning(tmp_path, keys, lon, areas, codes):
    keys, ones = {name: list(cells) for name, cells in keys.items()}, np.ones((7, 3, 5), np.float32)
    notices = oasis(tmp_path, ones, keys, np.array(lon, float), np.zeros(5))
    table = pd.read_csv(
        io.BytesIO(zipfile.Path(tmp_path / "o.zip", "areaperil_dict.csv").read_bytes())
    )
    assert (table.area_peril_id.tolist(), [notice.code for notice in notices]) == (areas, codes)


@pytest.mark.parametrize("limits", [{}, {"_PASS_VALUES": 70, "_TEXT_VALUES": 45}])
def test_simcenter_gets_a_file_for_each_site_in_any_number_of_passes(
    tmp_path, draws, monkeypatch, limits
):
    for name, value in limits.items():
        monkeypatch.setattr(simcenter, name, value)
    simcenter.write_simcenter(
        tmp_path / "s.zip", stored(tmp_path, draws), IDS, LON, LAT, MEASURES, LEGEND
    )
    with zipfile.ZipFile(tmp_path / "s.zip") as archive:
        grid = pd.read_csv(archive.open("EventGrid.csv"))
        files = [pd.read_csv(archive.open(name), dtype=np.float32) for name in grid.GP_file]
    np.testing.assert_allclose(grid[["Longitude", "Latitude"]].T, [LON, LAT])
    assert list(files[0]) == ["SA_0.3", "PGV", "MMI"]
    np.testing.assert_array_equal(np.stack(files, axis=-1), linear(draws))
