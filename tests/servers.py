"""Redis and S3 servers on loopback, for services that do not bring their own."""

import json
import logging
import secrets
import shutil
import subprocess
import threading
from contextlib import contextmanager, suppress

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from moto.server import DomainDispatcherApplication, create_backend_app
from redis import Redis, RedisError
from werkzeug.serving import make_server

from tests.service import free_port, until

BUCKET, KEY = "results", "synthetic"


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not on PATH")


class RedisServer:
    """Debian's redis-server. It saves only when it is told to, unless the flags say otherwise."""

    def __init__(self, folder, *flags):
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, port = folder, str(free_port())
        self._command = [program("redis-server"), "--bind", "127.0.0.1", "--port", port]
        self._command += ["--save", "", *flags]
        self.url = f"redis://127.0.0.1:{port}"
        self.client = Redis.from_url(self.url)

    def __enter__(self):
        def answers():
            with suppress(RedisError):
                return self.client.ping()

        self._process = subprocess.Popen(self._command, cwd=self._folder, stdout=subprocess.DEVNULL)
        until(answers)
        return self

    def __exit__(self, *error):
        self._process.kill()
        self._process.wait()

    def restart(self):
        """It comes back with what it last saved, or empty."""
        self.__exit__()
        self.__enter__()


class S3Server:
    def __init__(self):
        self.port = free_port()
        self.variables = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": KEY,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def settings(self):
        """Return the settings of a service with a new prefix of its own."""
        return self.variables | {"store_url": f"s3://{BUCKET}/{secrets.token_hex(4)}"}

    def _await_bucket(self):
        config = Config(request_checksum_calculation="when_required", retries={"max_attempts": 0})
        client = boto3.Session(KEY, KEY, region_name="us-east-1").client(
            "s3", endpoint_url=self.variables["AWS_ENDPOINT_URL"], config=config
        )

        def takes_a_write():
            with suppress(BotoCoreError, ClientError):
                client.create_bucket(Bucket=BUCKET)
            with suppress(BotoCoreError, ClientError):
                return client.put_object(Bucket=BUCKET, Key="probe", Body=bytes(2000))

        until(takes_a_write, 120)


class Moto(S3Server):
    """moto, refusing boto3's default checksums as many stores do.

    `fault(request)` may wait, and may give the (status, code, message) of an error to answer with.
    """

    def __init__(self):
        super().__init__()
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.fault = lambda request: None
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._one_at_a_time = threading.Lock()  # moto checks a condition, and only then writes.

    def __call__(self, request, respond):
        error = self.fault(request)
        if any(key.startswith("HTTP_X_AMZ") and "CHECKSUM" in key for key in request):
            error = 400, "InvalidArgument", "Checksums are not supported"
        if error:
            status, code, message = error
            respond(f"{status} Error", [("Content-Type", "application/xml")])
            return [f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode()]
        if "HTTP_IF_MATCH" in request or "HTTP_IF_NONE_MATCH" in request:
            with self._one_at_a_time:
                return self._moto(request, respond)
        return self._moto(request, respond)

    def __enter__(self):
        self._server = make_server("127.0.0.1", self.port, self, threaded=True)
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        self._await_bucket()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()


@contextmanager
def seaweed(folder):
    """SeaweedFS, which goes on listing a folder after its files have been deleted."""
    server, config = S3Server(), folder / "s3.json"
    credentials = [{"accessKey": KEY, "secretKey": KEY}]
    identity = {"name": KEY, "credentials": credentials, "actions": ["Admin", "Read", "Write"]}
    config.write_text(json.dumps({"identities": [identity]}))
    flags = {"dir": folder, "ip": "127.0.0.1", "master.telemetry": "false", "s3": "true"}
    flags |= {"s3.config": config, "master.volumeSizeLimitMB": 64, "volume.minFreeSpace": "100MiB"}
    for part in ("master", "volume", "filer", "s3"):
        flags |= {f"{part}.port": free_port(), f"{part}.port.grpc": free_port()}
    flags |= {"s3.port": server.port, "s3.port.iceberg": 0}
    command = [program("weed"), "server", *(f"-{name}={value}" for name, value in flags.items())]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            server._await_bucket()
            yield server
        finally:
            process.kill()
