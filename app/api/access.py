"""Who may do what: API keys, and the guards of a local service that has none."""

import hmac
import ipaddress
from typing import Annotated
from urllib.parse import unquote, urlsplit

from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.middleware.cors import CORSMiddleware
from fastapi.security import APIKeyCookie, APIKeyHeader, HTTPAuthorizationCredentials, HTTPBearer

from app.api.dependencies import TheService
from app.logs import log
from app.settings import Settings
from cesim_core.errors import InputError

READING = ("GET", "HEAD")
SHOWN_HEADERS = (
    "Accept-Ranges",
    "Content-Disposition",
    "Content-Location",
    "Content-Range",
    "ETag",
    "Location",
    "Retry-After",
)

_bearer = HTTPBearer(auto_error=False)
_header = APIKeyHeader(name="X-API-Key", auto_error=False)
_cookie = APIKeyCookie(
    name="cesim_key",
    auto_error=False,
    description="For a browser's links and tiles: it only reads.",
)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_exposure(settings: Settings) -> None:
    if not (is_loopback(settings.host) or settings.has_keys or settings.allow_keyless):
        raise InputError(
            f"Anyone who can reach {settings.host} could use the service. Set CESIM_API_KEYS, or "
            "pass --allow-keyless if something else guards it."
        )


def allow_origins(app: FastAPI, settings: Settings) -> None:
    """Let the listed sites call the API. Their pages must send a key, and cannot use the cookie."""
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=SHOWN_HEADERS,
        )


async def authorize(
    request: Request,
    service: TheService,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
    header: Annotated[str | None, Depends(_header)],
    cookie: Annotated[str | None, Depends(_cookie)],
) -> None:
    settings, reading = service.settings, request.method in READING
    if not settings.has_keys:
        return _refuse_foreign_pages(request, settings)
    # A browser sends a cookie for any page that asks, so a cookie must never change anything.
    key = bearer.credentials if bearer else header or (unquote(cookie or "") if reading else "")
    if _is_one_of(key, settings.api_keys):
        return None
    if not _is_one_of(key, settings.read_only_api_keys):
        _log_refusal(request, "unknown key" if key else "no key")
        detail = "Send a valid API key, as `Authorization: Bearer KEY`."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    if not reading:
        _log_refusal(request, "read-only key")
        raise HTTPException(403, "This API key can only read.")
    return None


def _log_refusal(request: Request, cause: str) -> None:
    """Log who was refused, but never the key: a mistyped one is nearly a right one."""
    client = request.client.host if request.client else None
    facts = {"client": client, "method": request.method, "path": request.scope["path"][:200]}
    log.warning("key refused", extra=facts | {"cause": cause})


def _refuse_foreign_pages(request: Request, settings: Settings) -> None:
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        name = ""
    # A page can point its own name at 127.0.0.1, and would then count as the same origin.
    if not (settings.allow_keyless or is_loopback(name)):
        raise HTTPException(403, "Without API keys, the service answers only as localhost.")
    if origin != "*" and origin in settings.cors_origins:  # A listed `*` lets pages read only.
        return
    foreign = origin is not None and origin.partition("://")[2] != host
    if request.method not in READING and (
        foreign or request.headers.get("sec-fetch-site") == "cross-site"
    ):
        raise HTTPException(403, "A page from another site may not change anything here.")


def _is_one_of(key: str, keys: list[str]) -> bool:
    # All are compared, so that the time taken does not show which one matched.
    return sum(hmac.compare_digest(key.encode(), known.encode()) for known in keys) > 0
