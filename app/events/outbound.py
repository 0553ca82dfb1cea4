"""Every call that the service makes, held to the operator's allow-list."""

import httpx

from app.settings import Settings
from cesim_core.errors import InputError
from cesim_core.version import __version__

TIMEOUT_SECONDS = 20


class HostNotAllowedError(InputError):
    pass


def check_url(url: str | httpx.URL, settings: Settings, field: str | None = None) -> None:
    """An entry of the list is a host, for any of its ports, or host:port."""
    try:
        parsed = httpx.URL(url)
        host = f"[{parsed.host}]" if ":" in parsed.host else parsed.host
    except (httpx.InvalidURL, ValueError):
        parsed, host = httpx.URL(), ""
    if parsed.scheme not in ("http", "https") or not host or parsed.userinfo:
        raise HostNotAllowedError(
            f"{str(url)[:200]!r} is not an http or https URL without a user name.", field
        )
    port = parsed.port or {"http": 80, "https": 443}[parsed.scheme]
    if {host, f"{host}:{port}"}.isdisjoint(entry.lower() for entry in settings.allowed_hosts):
        raise HostNotAllowedError(
            f"Calls to {host}:{port} are barred. The operator can add it to CESIM_ALLOWED_HOSTS.",
            field,
        )


def check_webhook(url: str | None, settings: Settings) -> None:
    if url is None:
        return
    check_url(url, settings, "webhook")
    if not settings.webhook_secret:
        raise InputError(
            "Webhooks are signed, so the operator must set CESIM_WEBHOOK_SECRET.", "webhook"
        )


def client(settings: Settings) -> httpx.Client:
    """The check runs before each request, so on each step of a redirect too."""
    return httpx.Client(
        timeout=TIMEOUT_SECONDS,
        follow_redirects=True,
        max_redirects=5,
        headers={"User-Agent": f"cesim/{__version__}"},
        event_hooks={"request": [lambda request: check_url(request.url, settings)]},
    )
