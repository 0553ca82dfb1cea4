import io

import pandas as pd
import pytest
import shapely

from tests.service import Running, plain_request
from tests.zones import geojson

ZONES = geojson(
    {
        "away": shapely.box(10, 10, 11, 11),
        "=west": shapely.box(-118, 35, -117.5, 36),
        "east": shapely.box(-117.5, 35, -117, 36),
    }
)


@pytest.mark.parametrize("realizations", [0, 6])
def test_zones_are_ranked_and_searched_as_their_table_has_them(service, realizations):
    job = service.run(plain_request(thresholds=[0.5], realizations=realizations), zones=ZONES)
    table = pd.read_csv(io.BytesIO(service.output(job, "zones.csv")))

    def get(route, **query):
        return service.http.get(f"/v1/jobs/{job['id']}/{route}", params=query).json()

    first, second, last = get("zones")["zones"]
    assert [first["mean"], second["mean"]] == pytest.approx(sorted(table["mean"][1:], reverse=True))
    assert (last["id"], last["mean"], last["share_on_map"]) == ("away", None, 0)
    assert (first["interval_90"] is None) == (realizations == 0)
    [found] = get("zones", search="wes")["zones"]
    assert (found["id"], found["zone"]) == ("=west", 1)
    assert found["above"][0]["share"]["mean"] == pytest.approx(table["share_above_0.5"][1])
    assert get("zones", zone=1)["zones"] == [found]
    assert get("zones/means")["mean"] == pytest.approx([None, *table["mean"][1:]])


def test_a_job_without_zones_says_so(service):
    reply = service.http.get(f"/v1/jobs/{service.run(plain_request())['id']}/zones")
    assert (reply.status_code, reply.json()["detail"]) == (404, "The job has no zones.")


def test_a_transformed_job_that_workers_split_gives_the_same_tables(service, tmp_path):
    request = plain_request(transform="normal_score", thresholds=[0.5], realizations=6)
    whole = service.run(request, zones=ZONES)
    with Running(tmp_path, workers=1, part_values=2 * 24 * 24) as splitting:
        split = splitting.run(request, zones=ZONES)
        for name, read in [("zones.csv", pd.read_csv), ("zones.parquet", pd.read_parquet)]:
            tables = (service.output(whole, name), splitting.output(split, name))
            pd.testing.assert_frame_equal(*(read(io.BytesIO(data)) for data in tables), atol=1e-5)
