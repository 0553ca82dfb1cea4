"""Every call that the service makes, held to the operator's allow-list."""

import base64
from collections.abc import Iterable
from functools import cache

import httpx

from app.settings import Settings
from cesim_core.errors import InputError
from cesim_core.version import __version__

TIMEOUT_SECONDS = 20
LEAST_SECRET_BYTES = 24  # As Standard Webhooks asks.

_tls = cache(httpx.create_ssl_context)  # Reading the certificates takes longer than most calls.


class HostNotAllowedError(InputError):
    pass


def check_url(url: str | httpx.URL, settings: Settings, field: str | None = None) -> None:
    """Raise unless the allow-list has the URL's host, either alone or with its port."""
    try:
        parsed = httpx.URL(url)
        host = f"[{parsed.host}]" if ":" in parsed.host else parsed.host
    except (httpx.InvalidURL, ValueError):
        parsed, host = httpx.URL(), ""
    usual = {"http": 80, "https": 443}.get(parsed.scheme)
    port = usual if parsed.port is None else parsed.port
    if not (usual and host and port in range(1, 2**16)) or parsed.userinfo:
        raise HostNotAllowedError(
            f"{str(url)[:200]!r} is not an http or https URL without a user name.", field
        )
    if {host, f"{host}:{port}"}.isdisjoint(entry.lower() for entry in settings.allowed_hosts):
        raise HostNotAllowedError(
            f"Calls to {host}:{port} are barred. The operator can add it to CESIM_ALLOWED_HOSTS.",
            field,
        )


def check_urls(urls: Iterable[str], settings: Settings) -> None:
    """Raise one error that names all of the URLs' hosts that the allow-list lacks."""
    refusals = []
    for url in urls:
        try:
            check_url(url, settings)
        except HostNotAllowedError as refusal:
            refusals.append(str(refusal))
    if refusals:
        raise HostNotAllowedError(" ".join(dict.fromkeys(refusals)))


def check_webhook(url: str | None, settings: Settings) -> None:
    if url is None:
        return
    check_url(url, settings, "webhook")
    if not settings.webhook_secret:
        raise InputError(
            "Webhooks are signed, so the operator must set CESIM_WEBHOOK_SECRET.", "webhook"
        )


def check_secret(settings: Settings) -> None:
    """Refuse a secret that is not base64, which the signing library would silently mangle."""
    if settings.webhook_secret is None:
        return
    text = settings.webhook_secret.removeprefix("whsec_")
    try:
        key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        key = b""
    if len(key) < LEAST_SECRET_BYTES:
        raise InputError(
            f"CESIM_WEBHOOK_SECRET must be whsec_ and then {LEAST_SECRET_BYTES} or more random "
            "bytes in base64. Make one with: echo whsec_$(openssl rand -base64 32)"
        )


def client(settings: Settings) -> httpx.Client:
    """Return a client that checks the allow-list before each request, redirects included."""
    return httpx.Client(
        timeout=TIMEOUT_SECONDS,
        verify=_tls(),
        headers={"User-Agent": f"cesim/{__version__}"},
        event_hooks={"request": [lambda request: check_url(request.url, settings)]},
    )
