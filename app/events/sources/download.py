"""Downloads from a source's servers, bounded in size and time."""

import time
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime

import httpx

from app.errors import ConflictError, UpstreamError
from app.events import outbound
from app.settings import Settings
from cesim_core.errors import InputError, NotFoundError

DOWNLOAD_SECONDS = 300  # A grid of 20 MB needs 70 kB/s.
MAX_REDIRECTS = 5
USUAL_PAUSE_SECONDS = 60.0  # After a 429 that names no time.
LONGEST_PAUSE_SECONDS = 3600.0  # One mistaken header must not stop the watcher for days.


class PausedError(UpstreamError):
    """A request that was not sent, because its server has asked for a pause."""


class TooSlowError(UpstreamError):
    """A server that did not answer, or did not finish, in time."""


@dataclass(frozen=True)
class Downloader:
    """An HTTP client for the sources of earthquakes.

    `pauses` has, for each server that sent Retry-After, the epoch second at which that ends.
    """

    settings: Settings
    pauses: dict[str, float] = field(default_factory=dict)

    def get(self, url: str, seconds: float | None = None) -> bytes:
        """Return the body of a reply, which is empty for a 204.

        A 404 raises NotFoundError, a 409 ConflictError, and a failure that may pass UpstreamError.
        """
        seconds, name = seconds or DOWNLOAD_SECONDS, without_query(url)
        deadline, silence = time.monotonic() + seconds, min(seconds, outbound.TIMEOUT_SECONDS)
        try:
            with outbound.client(self.settings) as client:
                # httpx would read a redirect's body, however long, if it followed it itself.
                for _ in range(MAX_REDIRECTS + 1):
                    self._check_pause(url)
                    with client.stream("GET", url, timeout=silence) as reply:
                        if not reply.next_request:
                            self._check_status(reply, name)
                            return self._body(reply, name, deadline, seconds)
                        url = str(reply.next_request.url)
        except outbound.HostNotAllowedError as refusal:
            raise UpstreamError(f"{name} was not fetched. {refusal}") from None
        except httpx.TimeoutException:
            raise TooSlowError(f"{name} did not answer within {silence:g} s.") from None
        except httpx.ConnectError as error:
            raise UpstreamError(f"{name} cannot be reached from here: {error}") from None
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            raise UpstreamError(f"The download of {name} broke off: {error}") from None
        raise UpstreamError(f"{name} redirects more than {MAX_REDIRECTS} times.")

    def _check_pause(self, url: str) -> None:
        server = server_of(url)
        if (left := self.pauses.get(server, 0) - time.time()) > 0:
            raise PausedError(f"{server} has asked for a pause in the requests.", left)

    def _check_status(self, reply: httpx.Response, name: str) -> None:
        status = reply.status_code
        message = f"{name} answered {status}."
        if status in (httpx.codes.OK, httpx.codes.NO_CONTENT):
            return
        if status in (httpx.codes.NOT_FOUND, httpx.codes.GONE):
            raise NotFoundError(message)
        if status == httpx.codes.CONFLICT:
            raise ConflictError(message)
        pause = _retry_after_seconds(reply.headers.get("retry-after", ""))
        if pause is None and status == httpx.codes.TOO_MANY_REQUESTS:
            pause = USUAL_PAUSE_SECONDS
        if pause is None or pause <= 0:
            raise UpstreamError(f"{message} Try again later.")
        pause = min(pause, LONGEST_PAUSE_SECONDS)
        self.pauses[server_of(str(reply.url))] = time.time() + pause
        raise UpstreamError(f"{message} Try again in {pause:.0f} s.", pause)

    def _body(self, reply: httpx.Response, name: str, deadline: float, seconds: float) -> bytes:
        body, most = bytearray(), self.settings.max_upload_bytes
        for chunk in reply.iter_bytes():
            body += chunk
            if len(body) > most:
                raise InputError(
                    f"{name} has more than {most:,} bytes. The operator can raise "
                    "CESIM_MAX_UPLOAD_BYTES."
                )
            if time.monotonic() > deadline:
                raise TooSlowError(f"{name} took more than {seconds:g} s.")
        return bytes(body)


def server_of(url: str) -> str:
    """Return the URL's host, with its port if it names one."""
    return httpx.URL(url).netloc.decode()


def without_query(url: str) -> str:
    """Return the URL for a message. Its query is left out, since an operator's may hold a token."""
    return url.partition("?")[0][:300]


def _retry_after_seconds(header: str) -> float | None:
    try:
        if header.isdecimal():
            return float(header)
        return parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        return None
