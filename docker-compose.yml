# CESIM_API_KEYS=... CESIM_WORKERS=4 docker compose up
x-cesim: &cesim
  build: .
  init: true
  restart: unless-stopped
  volumes:
    - results:/data
    # Settings that name a file or folder name it in here, as in CESIM_VS30=/files/vs30.tif.
    - ${CESIM_FILES:-./files}:/files:ro
  depends_on:
    redis:
      condition: service_healthy

# A name without a value is passed on from the shell, or from .env, if it is set there.
x-environment: &environment
  CESIM_REDIS_URL: ${CESIM_REDIS_URL:-redis://redis:6379/0}
  CESIM_STORE_URL:
  CESIM_THREADS:
  CESIM_VS30:
  CESIM_STATION_TABLE:
  CESIM_CALIBRATION:
  CESIM_CALIBRATE_EVERY_HOURS:
  CESIM_ALLOW_KEYLESS:
  CESIM_ALLOWED_HOSTS:
  CESIM_CORS_ORIGINS:
  CESIM_PUBLIC_URL:
  CESIM_MAX_UPLOAD_BYTES:
  CESIM_MAX_JSON_BYTES:
  CESIM_MAX_STATIONS:
  CESIM_MAX_SITES:
  CESIM_MAX_CELLS:
  CESIM_MAX_VALUES:
  CESIM_MAX_SITE_VALUES:
  CESIM_MAX_QUEUED_JOBS:
  CESIM_MAX_UPLOADS:
  CESIM_READ_TIMEOUT_SECONDS:
  CESIM_READER_SECONDS:
  CESIM_READER_MEMORY_BYTES:
  CESIM_JOB_SECONDS:
  CESIM_JOB_MEMORY_BYTES:
  CESIM_JOB_TRIES:
  CESIM_LEASE_SECONDS:
  CESIM_PART_VALUES:
  CESIM_EVENT_SLOTS:
  CESIM_RESERVE_BYTES:
  CESIM_STORE_BYTES:
  CESIM_REMOVE_OLDEST:
  CESIM_RETENTION_DAYS:
  CESIM_CACHE_BYTES:
  CESIM_CACHE_SECONDS:
  CESIM_WEBHOOK_SECRET:
  CESIM_EVENT_WEBHOOKS:
  CESIM_WEBHOOK_RETRY_SECONDS:
  CESIM_USGS_URL:
  CESIM_SOURCE:
  CESIM_FDSN_URL:
  CESIM_STATIONS_URLS:
  CESIM_WATCH_FOLDER:
  CESIM_BASEMAP_URL:
  CESIM_BASEMAP_ATTRIBUTION:
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_DEFAULT_REGION:
  AWS_ENDPOINT_URL:
  AWS_ENDPOINT_URL_S3:
  AWS_CA_BUNDLE:
  AWS_REQUEST_CHECKSUM_CALCULATION:
  AWS_RESPONSE_CHECKSUM_VALIDATION:

services:
  api:
    <<: *cesim
    command: [cesim, serve, --host, 0.0.0.0, --workers, "0"]
    environment:
      <<: *environment
      CESIM_API_KEYS: ${CESIM_API_KEYS:?Set CESIM_API_KEYS to one or more long random keys}
      CESIM_READ_ONLY_API_KEYS:
    ports:
      - ${CESIM_HOST:-127.0.0.1}:${CESIM_PORT:-8000}:8000
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')
      interval: 10s
      start_period: 30s

  worker:
    <<: *cesim
    command: [cesim, worker]
    environment: *environment
    deploy:
      replicas: ${CESIM_WORKERS:-2}
    healthcheck:
      test: [CMD, python, -m, app.jobs.roster]
      interval: 30s
      start_period: 30s

  # docker compose --profile watch up
  watcher:
    <<: *cesim
    profiles: [watch]
    command: [cesim, watch]
    environment: *environment

  redis:
    image: redis:7-alpine
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

volumes:
  results:
  redis:
