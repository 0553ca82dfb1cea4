"""Whatever is done to a file, its reader gives sound values or an InputError."""

import os
import re
from contextlib import suppress

import numpy as np
import pytest

from cesim_core.errors import InputError
from cesim_core.formats.recognising import Sent, recognise, unpacked
from cesim_core.formats.rupture import merge_records, read_record
from cesim_core.formats.shakemap_grid import read_shakemap_grid
from cesim_core.formats.shakemap_info import read_shakemap_info
from cesim_core.formats.table import ReadOptions
from cesim_core.formats.vs30 import read_vs30
from cesim_core.shaking.measures import Measure
from tests import ruptures, shakemaps
from tests.rasters import classic, geotiff, netcdf4
from tests.shakemaps import zipped

ROUNDS = int(os.environ.get("CESIM_TEST_ROUNDS", 60))
WORDS = b'nan inf -1 0 1e999 1e300 -1e-300 999999999999 null [] {} "" true > < # \n , -'.split(b" ")
TOKEN = re.compile(rb'-?\d[\d.]*|"[^"]*"|\[[^][]*\]|\{[^{}]*\}|<[^<>]*>|[^\n]*\n')
NODES = [[300.0, 400], [500, 600]]
AXES = {"x": (["x"], [19.0, 21], {}), "y": (["y"], [39.0, 41], {})}
ESRI = b"ncols 2\nnrows 2\nxllcorner 19\nyllcorner 39\ncellsize 1\n300 450\n620 380\n"


def damaged(data, rng):
    at = rng.integers(len(data))
    match rng.integers(5):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + rng.bytes(2) + data[at + 2 :]
        case 2:
            return data[:at] + data[at + rng.integers(40) :]
    pattern = TOKEN if rng.integers(2) else re.compile(rb'-?\d[\d.]*|"[^"]*"')
    token = pattern.search(data, at) or pattern.search(data)
    word = WORDS[rng.integers(len(WORDS))] if rng.integers(5) else token[0] * 2
    return data[: token.start()] + word + data[token.end() :] if token else data[at:]


def rupture(data):
    records = {"a": read_record(data)}
    if not records["a"].origin:
        records["b"] = read_record(ruptures.EVENT_XML)
    found = merge_records(records)[0]
    assert np.isfinite([found.joyner_boore_km(21, 41), found.rupture_km(21, 41)]).all()


def vs30(data):
    values = read_vs30(data, "EPSG:4326", 1000).sample([20, 170], [40, -60], "EPSG:4326")
    assert not np.any((values < 10) | (values > 5000))


def grid(data):
    found = read_shakemap_grid(data, "shakemap_grid")
    assert not np.isinf(found.mean(Measure.parse("PGA"))).any()
    assert 0 <= found.rupture.magnitude <= 10


def info(data):
    settings = read_shakemap_info(data).settings
    assert settings is None or sum(settings.values()) == pytest.approx(1)


def folder(data):
    assert unpacked([Sent("folder.zip", data)], "files")


FILES = {
    "event.xml": (rupture, ruptures.EVENT_XML),
    "rupture.json": (rupture, ruptures.GEOMETRY),
    "fault.txt": (rupture, ruptures.fault_text()),
    "plane.xml": (rupture, ruptures.nrml()),
    "simple.xml": (rupture, ruptures.nrml(ruptures.SIMPLE)),
    "complex.xml": (rupture, ruptures.nrml(ruptures.COMPLEX)),
    "quakeml.xml": (rupture, ruptures.quakeml()),
    "seiscomp.xml": (rupture, ruptures.seiscomp()),
    "events.txt": (rupture, ruptures.fdsn_text()),
    "emsc.json": (rupture, ruptures.emsc_event()),
    "kite.xml": (rupture, ruptures.kite(ruptures.mesh().swapaxes(0, 1))),
    "gridded.xml": (rupture, ruptures.gridded(ruptures.mesh())),
    "rupture.csv": (rupture, ruptures.openquake_csv(ruptures.mesh())),
    "model.fsp": (rupture, ruptures.fsp(segments=2)),
    "FFM.geojson": (rupture, ruptures.ffm_geojson()),
    "vs30.asc": (vs30, ESRI),
    "vs30.zip": (vs30, zipped({"a.asc": ESRI, "a.prj": b'GEOGCS["WGS 84"]'})),
    "surfer.grd": (vs30, b"DSAA\n2 2\n19 21\n39 41\n300 600\n300 400\n500 600\n"),
    "vs30.xyz": (vs30, b"20 40 300\n20.1 40 400\n"),
    "vs30.tif": (vs30, geotiff(NODES, (19, 39, 21, 41))),
    "netcdf3.grd": (vs30, classic({"x": 2, "y": 2}, z=(["y", "x"], NODES, {}), **AXES)),
    "netcdf4.grd": (vs30, netcdf4([19.0, 21], [39.0, 41], lambda f: f.update(z=NODES))),
    "grid.xml": (grid, shakemaps.grid_xml()),
    "info.json": (info, shakemaps.INFO),
    "folder.zip": (folder, zipped({"a.xml": ruptures.EVENT_XML, "b.asc": ESRI})),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_truncated_and_garbled_files_are_read_or_refused(name):
    (read, data), rng, refused = FILES[name], np.random.default_rng(13), 0
    for _ in range(ROUNDS):
        file = damaged(data, rng)
        try:
            read(file)
        except InputError as error:
            refused += 1
            assert error.field and str(error).endswith((".", "?"))
        with suppress(InputError):
            recognise(Sent("a", file), ReadOptions(), {"seed"}, 1000)
    assert refused
