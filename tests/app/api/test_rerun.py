"""A stored job, run again with a change."""

import numpy as np
import pytest

from tests.service import WAIT, local_server, plain_request, until


def rerun(service, job, changes=None):
    return service.http.post(f"/v1/jobs/{job['id']}/rerun", json=changes, headers=WAIT)


def test_it_keeps_the_files_and_the_seed_but_not_the_webhook_and_changes_keys_within_objects(
    service,
):
    with local_server(lambda *_: (200, {}, b"")) as url:
        request = plain_request(label="first", webhook=url) | {"seed": None}
        job = service.run(request, sites=b"id,lon,lat\nA,-117.5,35.5\n")
        # Or its retries would go to whichever later server gets this port.
        until(lambda: service.job(job["id"])["webhooks"][0]["status"] == "delivered")
    same = rerun(service, job).json()
    assert same["id"] != job["id"] and same["webhooks"] == [] and same["label"] == "first"
    assert np.array_equal(*(service.raster(j, "realizations.tif") for j in (job, same)))

    changed = rerun(service, job, {"grid": {"shape": [9, 11]}, "label": None}).json()
    assert changed["request"]["grid"] == job["request"]["grid"] | {"shape": [9, 11]}
    assert changed.get("label") is None and changed["sites"]["used"] == 1
    spaced = rerun(service, job, {"grid": {"spacing": 0.25}}).json()
    assert spaced["request"]["grid"]["shape"] == [5, 5]


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"realisations": 1}, "unknown"), ({"grid": {"spacing": 0.1, "shape": [9, 9]}}, "either")],
)
def test_a_change_is_checked_as_any_request_is(service, changes, words):
    reply = rerun(service, service.run(plain_request(realizations=0)), changes)
    assert reply.status_code == 422 and words in reply.json()["detail"]
    assert rerun(service, {"id": "0" * 32}).status_code == 404
