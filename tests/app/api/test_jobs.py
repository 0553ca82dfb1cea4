"""The HTTP contract for jobs."""

import asyncio
import io
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import rasterio
from prometheus_client.parser import text_string_to_metric_families
from redis import RedisError

from app.jobs import endings
from app.jobs.index import ENDINGS
from app.service import Service
from app.settings import Settings
from tests.service import WAIT, plain_request, slow_request, until

RIDGECREST = {
    "grid": {"bounds": [-122.133333, 31.7, -112.466667, 39.583333], "shape": [474, 581]},
    "covariance": {"model": "exponential", "range_km": 15.02, "variance": 1.0, "nugget": 0.09},
    "seed": 1,
}


def test_a_job_goes_from_202_to_rasters(service):
    reply = service.post(plain_request(seed=None) | {"seed": None, "realizations": 5}, headers={})
    assert (reply.status_code, reply.json()["status"]) == (202, "queued")
    job = service.http.get(reply.headers["Location"], headers=WAIT).json()
    assert (job["status"], job["progress"], job["error"]) == ("succeeded", 1.0, None)
    assert job["stations"] == {"read": 12, "used": 12, "dropped": []}
    assert job["request"]["trend"] == "constant" and "stations" not in job["request"]
    assert isinstance(job["request"]["seed"], int)
    draws = service.raster(job, "realizations.tif")
    assert draws.shape == (5, 24, 24) and draws.dtype == np.float32
    assert service.raster(job, "ensemble_se.tif")[0] == pytest.approx(
        draws.std(0, ddof=1), abs=1e-5
    )


def test_gdal_opens_an_output_by_its_url(service):
    job = service.run(plain_request(cells=11))
    with rasterio.open(service.url + job["outputs"]["mean.tif"]) as file:
        assert file.crs == "EPSG:4326" and file.descriptions == ("mean",)
        assert file.xy(0, 0) == pytest.approx((-118, 36)) and file.xy(10, 10) == pytest.approx(
            (-117, 35)
        )
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert json.loads(file.tags()["request"])["seed"] == 1


def test_outputs_honour_range_and_etag(service):
    path = service.run(plain_request())["outputs"]["se.tif"]
    whole = service.http.get(path)

    def get(**headers):
        return service.http.get(path, headers={k.replace("_", "-"): v for k, v in headers.items()})

    assert get(range="bytes=10-19").content == whole.content[10:20]
    assert get(range="bytes=-7").content == whole.content[-7:]
    assert get(range="bytes=10-19", if_range='"older"').content == whole.content
    assert get(range=f"bytes={len(whole.content)}-").status_code == 416
    assert get(if_none_match=whole.headers["etag"]).status_code == 304
    assert service.http.head(path).headers["content-length"] == str(len(whole.content))
    assert service.http.get(path.replace("se.tif", "..%2Fjob.json")).status_code == 404


def test_a_csv_gives_the_same_map_as_listed_stations(service):
    request = plain_request()
    listed = service.run(request)
    rows = [f"{s['id']},{s['lon']},{s['lat']},{s['value']}\n" for s in request.pop("stations")]
    sent = service.run(request, stations=("id,lon,lat,value\n" + "".join(rows)).encode())
    assert service.output(sent, "realizations.tif") == service.output(listed, "realizations.tif")


def test_an_idempotency_key_makes_one_job_of_concurrent_retries(service):
    request, headers = plain_request(seed=5) | {"seed": None}, {"Idempotency-Key": "retry"}
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: service.post(request, headers), range(4)))
    assert len({reply.json()["id"] for reply in replies}) == 1
    assert service.post(plain_request(), headers).status_code == 422


def test_delete_cancels_and_then_removes(service):
    reply = service.post(slow_request(20_000), {"Prefer": "wait=0.1"})
    assert reply.status_code == 202
    path = reply.headers["Location"]
    until(lambda: 0 < service.http.get(path).json()["progress"] < 1)
    assert service.http.get(f"{path}/outputs/mean.tif").status_code == 409
    assert service.http.delete(path).json()["status"] == "cancelled"
    until(lambda: not list((service.folder / "scratch").glob(f"{reply.json()['id']}*")))
    assert service.http.get(path).json()["status"] == "cancelled"
    assert service.http.delete(path).status_code == 204
    assert service.http.get(path).status_code == 404
    until(lambda: not (service.folder / "jobs" / reply.json()["id"]).exists())


def test_a_waiter_hears_of_the_end_without_looking(service, monkeypatch):
    monkeypatch.setattr(endings, "LOOK_SECONDS", 600)
    jobs = Service.of(Settings(data_dir=service.folder)).jobs
    own, job_id = endings.Endings(jobs), service.post(slow_request(50_000), {}).json()["id"]

    def listen():
        with suppress(RedisError):  # When the service stops.
            own.listen()

    async def cancel_while_waiting():
        waiting = asyncio.create_task(own.wait(job_id, 600))
        await asyncio.sleep(0.2)
        assert not waiting.done()
        jobs.cancel(job_id)
        await asyncio.wait_for(waiting, 30)

    threading.Thread(target=listen, daemon=True).start()
    until(lambda: jobs.redis.pubsub_numsub(ENDINGS)[0][1] == 2)  # The API listens too.
    asyncio.run(cancel_while_waiting())


def test_the_list_pages_from_the_newest(service):
    made = [service.run(plain_request(realizations=count))["id"] for count in (0, 1, 3)]
    first = service.http.get("/v1/jobs?limit=2").json()
    listed = first["jobs"] + service.http.get(first["next"]).json()["jobs"]
    assert [job["id"] for job in listed[:3]] == made[::-1]
    assert [len(job["outputs"]) for job in listed[:3]] == [8, 7, 5]


def test_the_cache_keeps_what_still_holds_and_survives_damage(service):
    request = plain_request(cells=37)

    def cache():
        job = service.run(request)
        return (
            job["cache"]["embedding"],
            job["cache"]["weights"],
            service.output(job, "realizations.tif"),
        )

    *cold, draws = cache()
    assert cold == ["miss", "miss"]
    assert cache() == ("hit", "hit", draws)
    for key in service.redis.scan_iter("cesim:cache:v*"):
        service.redis.setrange(key, service.redis.strlen(key) // 2, b"damage")
    assert cache() == ("miss", "miss", draws)
    request["stations"][0]["value"] = 9.0
    assert cache()[:2] == ("hit", "hit")
    request["stations"][0]["lon"] = -119.0
    assert cache()[:2] == ("hit", "miss")


def test_metrics_count_jobs_stages_and_cache_hits(service):
    def samples():
        families = text_string_to_metric_families(service.http.get("/metrics").text)
        return {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}

    until(lambda: service.metric("workers") == 2)
    service.run(plain_request())
    before = samples()
    job = service.run(plain_request())
    after = samples()
    for name in [
        ("cesim_jobs_total", "succeeded"),
        ("cesim_cache_total", "embedding", "hit"),
        ("cesim_stage_seconds_count", "realizations"),
    ]:
        assert after[name] >= before.get(name, 0) + 1
    assert (after["cesim_queue_depth",], after["cesim_workers",]) == (0, 2)
    assert until(lambda: service.logged("job succeeded", job=job["id"]))


def test_every_example_in_the_openapi_document_runs(service):
    ran = 0
    for path, item in service.http.get("/openapi.json").json()["paths"].items():
        for method, operation in item.items():
            body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
            for example in body.get("examples", {}).values():
                url = path.format(event_id="example")
                reply = service.post(example["value"], path=url, method=method.upper()).json()
                assert reply.get("latest", reply)["status"] == "succeeded"
                ran += 1
    assert ran >= 4


@pytest.mark.parametrize("trend", ["none", "constant"])
def test_ridgecrest_matches_r_fields(service, data, trend):
    reference = np.genfromtxt(data / "reference/ridgecrest_kriging.csv", delimiter=",", names=True)
    stations = (data / "ridgecrest/residuals.csv").read_bytes()
    job = service.run(RIDGECREST | {"trend": trend, "realizations": 0}, stations=stations)
    cells = 0, reference["row"].astype(int), reference["col"].astype(int)
    assert service.raster(job, "mean.tif")[cells] == pytest.approx(
        reference[f"mean_trend_{trend}"], abs=2e-3
    )
    if trend == "constant":
        assert service.raster(job, "se.tif")[cells] == pytest.approx(
            reference["se_trend_constant"], abs=2e-3
        )


def test_ridgecrest_draws_have_the_spread_of_the_se(service, data):
    stations = (data / "ridgecrest/residuals.csv").read_bytes()
    job = service.run(
        RIDGECREST | {"realizations": 300, "keep_realizations": False}, stations=stations
    )
    ratio = (service.raster(job, "ensemble_se.tif") / service.raster(job, "se.tif"))[0]
    lon, lat = np.loadtxt(io.BytesIO(stations), delimiter=",", skiprows=1, usecols=(1, 2)).T
    beside = np.rint([(39.583333 - lat) * 60, (lon + 122.133333) * 60]).astype(int)
    assert np.mean(ratio**2) ** 0.5 == pytest.approx(1, abs=0.01)
    assert np.mean(ratio[*beside] ** 2) ** 0.5 == pytest.approx(1, abs=0.01)


def test_the_list_is_filtered_by_status_and_label(service):
    label = "Año 1 & <b>/?"
    done = [service.run(plain_request(label=name)) for name in (label, "Año 1", label)]
    stopped = service.post(slow_request(50_000, label=label), headers={}).json()
    service.http.delete(f"/v1/jobs/{stopped['id']}")

    def found(**terms):
        ids, page = [], service.http.get("/v1/jobs", params=terms | {"limit": 1}).json()
        while ids := ids + [job["id"] for job in page["jobs"]]:
            if not page["next"]:
                break
            page = service.http.get(page["next"]).json()
        return ids

    everything = [job["id"] for job in (stopped, done[2], done[0])]
    assert done[0]["label"] == done[0]["request"]["label"] == label
    assert found(label=label) == found(label=label, status=["cancelled", "succeeded"]) == everything
    assert found(label=label, status="succeeded") == everything[1:]
    assert found(status="cancelled")[0] == stopped["id"] and found(label="Año") == []
    assert service.http.get("/v1/jobs?status=done").status_code == 422


def test_cancel_stops_a_job_and_never_removes_one(service):
    ended, running = service.run(plain_request()), service.in_mid_job(slow_request(50_000))
    first, again = (service.http.post(f"/v1/jobs/{running}/cancel").json() for _ in "ab")
    assert first == again == service.job(running) and first["status"] == "cancelled"
    assert service.http.post(f"/v1/jobs/{ended['id']}/cancel").json() == ended
    assert service.output(ended, "mean.tif")
    assert service.http.post(f"/v1/jobs/{'0' * 32}/cancel").status_code == 404


def test_lists_are_searched_without_case_or_accents_and_page_on(service):
    def found(kind, search):
        ids, page = (
            [],
            service.http.get(f"/v1/{kind}", params={"search": search, "limit": 1}).json(),
        )
        while True:
            ids += [entry["id"] for entry in page[kind]]
            if not page["next"]:
                return ids
            page = service.http.get(page["next"]).json()

    stations = ("Elazığ wells.csv", b"id,lon,lat,value\nW,-117.5,35.5,1\n")
    by_file = service.run(plain_request(realizations=0), stations=stations)["id"]
    by_label = service.run(plain_request(realizations=0, label="ELAZIG & co"))["id"]
    origin = {"lon": 39, "lat": 38.4, "magnitude": 5, "description": "Near Elâzığ"}
    request = {"origin": origin, "realizations": 0, "grid": {"shape": [8, 8]}}
    by_origin = service.post(request, path="/v1/events/xq7", method="PUT").json()["latest"]["job"]
    service.run(plain_request(realizations=0))
    assert found("jobs", "elazig") == [by_origin, by_label, by_file]
    assert found("jobs", "WELLS elazığ") == found("jobs", by_file[-12:]) == [by_file]
    assert found("jobs", "xq7") == [by_origin] and found("jobs", "elazig nowhere") == []
    assert found("events", "ELAZIG") == found("events", "xq7") == ["xq7"]
    service.http.delete("/v1/events/xq7")
    assert found("events", "xq7") == []
