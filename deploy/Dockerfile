# From the repository's root: docker build -f deploy/Dockerfile -t rulstream:0.1.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY prognostics prognostics
COPY rulstream rulstream
COPY streams streams
RUN python -m venv /opt/rulstream \
    && /opt/rulstream/bin/pip install --no-cache-dir --constraint constraints.txt ".[msk]"

FROM python:3.11-slim-bookworm
# LightGBM needs OpenMP to fit. Debian keeps only the newest version of a package, so none is pinned.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin rulstream \
    && install --directory --owner 10001 /data /cache
COPY --from=build /opt/rulstream /opt/rulstream
ENV PATH=/opt/rulstream/bin:$PATH NUMBA_CACHE_DIR=/cache
USER 10001
# For this machine's kind of processor. On another, a worker compiles its own models before it is ready.
RUN rulstream compile
WORKDIR /data
EXPOSE 8000 9464
ENTRYPOINT ["rulstream"]
CMD ["--help"]
