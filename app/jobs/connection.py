"""The way to Redis."""

from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.settings import Settings

TIMEOUT_SECONDS = 5


def connect(settings: Settings) -> Redis:
    """Connects on first use. One retry replaces a connection that a restart has broken."""
    url = settings.redis_url or f"unix://{settings.redis_socket.resolve()}"
    return Redis.from_url(
        url,
        socket_timeout=TIMEOUT_SECONDS,
        socket_connect_timeout=TIMEOUT_SECONDS,
        retry=Retry(NoBackoff(), 1),
    )
