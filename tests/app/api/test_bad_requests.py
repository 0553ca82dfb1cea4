import copy
import json

import pytest

from tests.service import plain_request

BASE = plain_request()


def changed(path, value):
    request = target = copy.deepcopy(BASE)
    *steps, last = [int(step) if step.isdigit() else step for step in path.split(".")]
    for step in steps:
        target = target[step]
    target[last] = value
    return request


@pytest.mark.parametrize(
    ("path", "value", "field", "cause"),
    [
        ("stations.3.value", float("nan"), "stations[3].value", "finite"),
        ("stations.3.lat", float("inf"), "stations[3].lat", "finite"),
        ("stations.0.lat", -117.5, "stations[0]", "swapped"),
        ("stations.0.lon", 4e5, "stations[0].lon", "360"),
        ("stations.1.sigma", -0.1, "stations[1].sigma", "greater than or equal to 0"),
        ("stations", [], "stations", "no stations"),
        ("stations", [{"x": 4e5, "y": 3.9e6, "value": 1}], "stations", "metres"),
        ("stations", [{"lon": 1, "lat": 1, "values": {"PGA": 1}}], "stations[0]", "ground_motion"),
        ("grid.bounds", [3e5, 3.7e6, 5e5, 3.9e6], "grid.bounds", "metres"),
        ("grid.crs", "EPSG:32611", "grid.bounds", "look like degrees"),
        ("grid.crs", "EPSG:999999", "grid.crs", "not a known CRS"),
        ("grid.spacing", 0.1, "grid", "either a shape or a spacing"),
        ("grid.shape", [10**9, 10**9], "grid", "the most is 33,554,432"),
        ("covariance.variance", -1, "covariance.variance", "greater"),
        ("covariance.nugget", -1, "covariance.nugget", "greater"),
        ("covariance.model", "matern", "covariance", "smoothness"),
        ("covariance.range", 5, "covariance.range", "unknown"),
        ("realisations", 5, "realisations", "unknown"),
        ("realizations", 10**6, "realizations", "50000"),
        ("fit", {}, "fit", "no use"),
        ("covariates", ["height"], "covariates", "raster"),
        ("webhook", "http://localhost:1/hook", "webhook", "CESIM_ALLOWED_HOSTS"),
    ],
)
def test_a_bad_key_gets_a_422_that_names_it(service, path, value, field, cause):
    body = json.dumps(changed(path, value))
    reply = service.http.post(
        "/v1/jobs", content=body, headers={"Content-Type": "application/json"}
    )
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert reply.json()["errors"][0]["field"] == field
    assert cause in reply.json()["detail"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {
                "stations": [{"lon": 45.5, "lat": 7.5, "value": 1}],
                "grid": {"bounds": [7, 45, 8, 46]},
            },
            "swapped",
        ),
        ({"stations": BASE["stations"][:4], "covariance": None}, "Send more"),
        ({"stations": BASE["stations"][:2], "trend": "linear"}, "simpler trend"),
        (plain_request(400, 2000, method="nearest_neighbor"), "surrogate nodes"),
        (plain_request(cells=4000, realizations=5000), "cells × realizations"),
    ],
)
def test_what_cannot_be_mapped_is_refused_before_it_is_queued(service, keys, cause):
    reply = service.post(BASE | keys)
    assert reply.status_code == 422 and cause in reply.json()["detail"]


def test_bodies_that_cannot_be_read(service):
    def status(content, kind):
        return service.http.post(
            "/v1/jobs", content=content, headers={"Content-Type": kind}
        ).status_code

    assert status(b"{", "application/json") == 422
    assert status(b"[" * 100_000, "application/json") == 422
    assert status(json.dumps(BASE), "text/plain") == 415
    assert status(b"junk", "multipart/form-data; boundary=b") == 422
    assert "'station' is unknown" in service.post(station=b"lon,lat,value\n1,1,1").json()["detail"]
    assert "Row 3" in service.post(stations=b"lon,lat,value\n1,1,1\n2,1,inf").json()["detail"]


def test_too_many_stations_or_bytes_get_a_413(service):
    rows = b"lon,lat,value\n" + b"-117.5,35.5,1\n" * 200_001
    assert service.post(stations=rows).status_code == 413
    chunks = (b" " * 2**20 for _ in range(17))  # With no Content-Length to go by.
    reply = service.http.post(
        "/v1/jobs", content=chunks, headers={"Content-Type": "application/json"}
    )
    assert reply.status_code == 413
