"""No upload, however large, slow or malformed, stops the API or holds up other requests."""

import os
import resource
import signal
import socket
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import pytest

from app.jobs.locks import locked
from tests.bombs import bombs
from tests.service import Running, gone, plain_request, sites_file, until

REQUEST, SITES = plain_request(realizations=0), sites_file(12_000)
HEAD = "POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
CAP = (2 * 10**9,) * 2


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    settings = {"workers": 0, "read_timeout_seconds": 2, "max_uploads": 12}
    with Running(tmp_path_factory.mktemp("uploads"), **settings) as running:
        api = running.child("api")
        for process in (api, *api.children()):
            process.rlimit(resource.RLIMIT_AS, CAP)
        yield running


def submit(service, **files):
    return service.post(REQUEST, headers={}, **files)


def put_event(service, **files):
    return service.post(REQUEST, {}, "/v1/events/drill", "PUT", **files)


def readers(service):
    return service.child("api").children()[0].children()


def peak_bytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def end_readers(service):
    old = readers(service)
    for reader in old:
        reader.kill()
    until(lambda: not any(reader.is_running() for reader in old))


@contextmanager
def connection(service, sent):
    with socket.create_connection(("127.0.0.1", httpx.URL(service.url).port), 30) as client:
        client.sendall(sent)
        yield client


def rest(client):
    """All that comes until the service closes the connection."""
    data = b""
    with suppress(ConnectionError):
        while piece := client.recv(2**16):
            data += piece
    return data


def test_files_that_inflate_are_refused_under_a_cap_of_2_gb(own):
    api = own.child("api")
    assert submit(own).status_code == 202
    before = peak_bytes(api)
    for name, data in bombs().items():
        reply = submit(own, stations=data)
        assert reply.status_code == 413, name
        assert reply.json()["errors"][0]["field"] == "stations", name  # So a parser's own limit.
    assert own.child("api") == api and peak_bytes(api) - before < 20e6
    assert submit(own).status_code == 202


def test_a_reader_is_held_to_its_memory_and_time(tmp_path):
    for limit, words in [("reader_memory_bytes", "MiB of memory"), ("reader_seconds", "0.01 s")]:
        with Running(tmp_path, workers=0, **{limit: 0.01 if "sec" in limit else 2**20}) as service:
            reply = submit(service, sites=SITES + b"B,-117.5,35.5\n" * 900_000)
            assert reply.status_code == 413 and words in reply.json()["detail"]
            assert until(lambda: not readers(service))


def test_a_reader_that_is_stuck_in_a_file_is_stopped_by_the_clock(tmp_path):
    with Running(tmp_path, workers=0, reader_seconds=0.5) as service:
        job_id = submit(service).json()["id"]
        manifest = service.folder / "jobs" / job_id / "inputs" / "submission.json"
        manifest.unlink()
        os.mkfifo(manifest)
        reply = service.http.post(f"/v1/jobs/{job_id}/rerun")
        assert reply.status_code == 503 and "stalled for 6 s" in reply.json()["detail"]
        assert until(lambda: len(readers(service)) == 1)


@pytest.mark.parametrize(
    ("death", "status", "words"),
    [(signal.SIGKILL, 503, "killed"), (signal.SIGABRT, 422, "crashed")],
)
def test_a_reader_that_dies_fails_only_its_own_request(own, death, status, words):
    end_readers(own)
    assert submit(own).status_code == 202
    (reader,) = readers(own)
    reader.rlimit(resource.RLIMIT_CORE, (0, 0))
    reader.suspend()
    with ThreadPoolExecutor(2) as pool:
        # The first to arrive gets the reader that stands still, and the other a new one.
        both = [pool.submit(submit, own) for _ in "ab"]
        (served,), (pending,) = wait(both, return_when=FIRST_COMPLETED)
        assert served.result().status_code == 202
        reader.send_signal(death)
        with suppress(psutil.NoSuchProcess):
            reader.resume()
    assert pending.result().status_code == status and words in pending.result().json()["detail"]
    assert submit(own).status_code == 202


def test_large_uploads_wait_on_disk_and_hold_up_nothing_else(own):
    api = own.child("api")
    end_readers(own)
    with ThreadPoolExecutor(12) as pool:
        # The readers of large uploads stand still, as if a file had made them.
        until(lambda: [*pool.map(lambda _: submit(own, sites=SITES), "ab")] and readers(own)[1:])
        stuck, before = readers(own), peak_bytes(api)
        for reader in stuck:
            reader.suspend()
        try:
            waiting = [pool.submit(submit, own, vs30=bytes(10**7)) for _ in range(6)]
            waiting += [pool.submit(submit, own, sites=SITES) for _ in range(5)]
            until(lambda: sum(spooled(own)) > 6 * 10**7 and len(spooled(own)) == 11)
            assert peak_bytes(api) - before < 30e6
            assert submit(own).status_code == 202
            waiting.append(pool.submit(submit, own, sites=SITES))
            until(lambda: own.metric("uploads") == 12)
            refused = submit(own)
            assert (refused.status_code, refused.headers["Retry-After"]) == (429, "10")
            assert put_event(own).status_code == put_event(own, sites=SITES).status_code == 202
            assert own.http.get("/v1/jobs").status_code == 200
            assert not any(request.done() for request in waiting)
        finally:
            for reader in stuck:
                reader.resume()
    assert [request.result().status_code for request in waiting] == [422] * 6 + [202] * 6
    assert until(lambda: not spooled(own))


def test_changes_that_wait_for_one_event_hold_up_no_other(own):
    with ThreadPoolExecutor(6) as pool:
        with locked(own.redis, "event:held"):
            held = [pool.submit(own.post, REQUEST, {}, "/v1/events/held", "PUT") for _ in range(6)]
            until(lambda: own.metric("uploads") == 6)
            assert put_event(own).is_success and not any(request.done() for request in held)
        assert sorted(request.result().status_code for request in held) == [200] * 5 + [202]


def spooled(service):
    """The sizes of the nameless files that the API has open in the data folder."""
    sizes = []
    for link in Path(f"/proc/{service.child('api').pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            if (path := link.readlink()).name.endswith("(deleted)") and int(link.name) > 2:
                sizes += [link.stat().st_size] if path.is_relative_to(service.folder) else []
    return sizes


def test_a_client_that_stalls_or_trickles_is_cut_off(own):
    long, too_long = (f"{HEAD}Content-Length: {n}\r\n\r\n".encode() for n in (10**7, 10**9))
    with ExitStack() as stack:
        stalled, slow, silent, headless, refused = (
            stack.enter_context(connection(own, sent))
            for sent in (long + bytes(10**6), long, b"", HEAD.encode(), too_long)
        )
        assert refused.recv(12) == b"HTTP/1.1 413"
        with pytest.raises(ConnectionError):
            for _ in range(300):
                slow.sendall(b" ")
                with suppress(ConnectionError):
                    refused.sendall(b" ")
                time.sleep(0.1)
        assert rest(stalled).startswith(b"HTTP/1.1 408")
        assert rest(silent) == rest(headless) == b"" and b"HTTP" not in rest(refused)
    assert until(lambda: own.metric("uploads") == 0 and not spooled(own))


@pytest.mark.parametrize("lack", ["memory", "readers"])
def test_an_api_that_cannot_serve_says_so_and_is_replaced(own, lack):
    api = own.child("api")
    if lack == "memory":
        api.rlimit(resource.RLIMIT_AS, (api.memory_info().vms + 2**23,) * 2)
    else:
        api.children()[0].kill()
    reply = until(lambda: (found := own.http.get("/healthz")).status_code == 503 and found)
    assert lack in reply.json()["detail"]
    assert gone([api]) and until(lambda: submit(own).status_code == 202)
