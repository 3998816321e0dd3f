# `controller` (the default) and `mininet` are installed by the script that CI runs.

FROM debian:bookworm-slim AS etcd
RUN apt-get update && apt-get install -y --no-install-recommends etcd-server \
    && rm -rf /var/lib/apt/lists
USER etcd
CMD ["etcd"]

FROM debian:bookworm-slim AS base
WORKDIR /opt/fitroute
COPY . .
ENV PATH=/opt/fitroute/.venv/bin:$PATH PYTHONUNBUFFERED=1

FROM base AS mininet
RUN scripts/setup lab && rm -rf /var/lib/apt/lists /root/.cache
CMD ["python", "-m", "mininet_scenarios", "--list"]

FROM base AS controller
# The kernels that set-up compiles go where the controller's user can read and add to them.
ENV NUMBA_CACHE_DIR=/var/cache/fitroute OS_FITROUTE__STORE=/var/lib/fitroute/store.db
RUN scripts/setup controller && rm -rf /var/lib/apt/lists /root/.cache \
    && useradd --system --uid 10001 fitroute \
    && mkdir -p /var/lib/fitroute /var/cache/fitroute \
    && chown -R fitroute /var/lib/fitroute /var/cache/fitroute
USER fitroute
VOLUME /var/lib/fitroute
EXPOSE 6653 8080
HEALTHCHECK --interval=5s --start-period=60s CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8080/healthz', timeout=3)"]
CMD ["ryu-manager", "controller.app"]
