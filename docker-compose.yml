# Set EMS_ADMIN_KEY and POSTGRES_PASSWORD first; neither has a default. See docs/production.md.

# Only `service` builds the image, since a builder may refuse to write one tag several times at once.
x-ems: &ems
  image: microgrid-ems:local
  pull_policy: never
  init: true

services:
  database:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: ems
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, ems]
      interval: 5s
      retries: 24

  service:
    <<: *ems
    build: .
    restart: unless-stopped
    stop_grace_period: 20s
    environment:
      EMS_ADMIN_KEY: ${EMS_ADMIN_KEY:?choose a long random key}
      EMS_DATABASE_URL: postgresql://ems@database/ems
      EMS_DASK_SCHEDULER: ${EMS_DASK_SCHEDULER:-}
      EMS_RAW_DAYS: ${EMS_RAW_DAYS:-}
      EMS_WEATHER_URL: ${EMS_WEATHER_URL:-}
      EMS_WEATHER_KEY: ${EMS_WEATHER_KEY:-}
      EMS_NOTIFY: ${EMS_NOTIFY:+/etc/ems/notify.yaml}
      EMS_PUBLIC_URL: ${EMS_PUBLIC_URL:-}
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      # On the host, EMS_NOTIFY is the file's whole path. The image's user, 10001, must be able to read it.
      - ${EMS_NOTIFY:-/dev/null}:/etc/ems/notify.yaml:ro
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      database:
        condition: service_healthy

  # Runs one simulated day of an example against the service, and ends.
  simulator:
    <<: *ems
    environment:
      EMS_ADMIN_KEY: ${EMS_ADMIN_KEY:?choose a long random key}
    command:
      - sh
      - -c
      - >-
        cd "$$(mktemp -d)" && ems examples island-34 &&
        ems simulate island-34/site.yaml island-34/actual.csv --forecast island-34/forecast-6h.csv
        --url http://service:8000
    healthcheck:
      disable: true
    depends_on:
      service:
        condition: service_healthy

  # Drives the devices in deploy/gateway.yaml. Compose demands a required variable even where its profile is off, so
  # the key is left to the gateway to ask for.
  gateway:
    <<: *ems
    profiles: [gateway]
    restart: unless-stopped
    stop_grace_period: 20s  # it writes the safe values before it exits
    command: [ems, gateway, run, /etc/ems/gateway.yaml]
    environment:
      EMS_GATEWAY_KEY: ${EMS_GATEWAY_KEY:-}
      STATE_DIRECTORY: /data
    volumes:
      - ./deploy/gateway.yaml:/etc/ems/gateway.yaml:ro
      - gateway:/data
    healthcheck:
      disable: true
    # It does not wait for the service to be healthy, since it must keep the plant safe without it.
    depends_on:
      - service

  # Dask has no authentication of its own, so its ports are not published.
  dask-scheduler:
    <<: *ems
    profiles: [dask]
    restart: unless-stopped
    command: [dask, scheduler, --no-dashboard]
    healthcheck:
      disable: true

  dask-worker:
    <<: *ems
    profiles: [dask]
    restart: unless-stopped
    command: [dask, worker, "tcp://dask-scheduler:8786", --nworkers, "2", --nthreads, "1", --no-dashboard]
    healthcheck:
      disable: true
    depends_on:
      - dask-scheduler

volumes:
  database:
  gateway:
