FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY app app
COPY sim sim
COPY migrations migrations
RUN python -m venv /opt/ems && /opt/ems/bin/pip install --no-cache-dir ".[postgres,cluster,gateway,notify]"

FROM python:3.12-slim
RUN useradd --system --uid 10001 --create-home ems && install -d -o ems /data /var/cache/ems
COPY --from=build /opt/ems /opt/ems
ENV PATH=/opt/ems/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/ems \
    EMS_DATABASE_URL=sqlite:////data/ems.db
USER ems
WORKDIR /data

# The cache holds code for the processor that built the image. On another kind, the first start compiles again.
RUN python -c "from app.service.runs.tasks import warm_up; warm_up()"

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=4)"]
CMD ["ems", "serve", "--host", "0.0.0.0"]
