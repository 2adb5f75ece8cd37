# The gramsim command line. From the repository's root:
#   docker build -f docker/Dockerfile -t gramsim .
#   docker run --rm -v "$PWD:/data" --user "$(id -u)" gramsim build examples/social -o social.gram
FROM python:3.11-slim

COPY pyproject.toml README.md /src/
COPY api /src/api
COPY grammar_engine /src/grammar_engine
COPY loaders /src/loaders
COPY adapters /src/adapters
RUN pip install --no-cache-dir /src && rm -r /src && useradd --uid 1000 --create-home gramsim \
    && install -d -o gramsim /data

COPY examples /opt/gramsim/examples
COPY docker/precompile.py /opt/gramsim/

# Kernels are cached for the processor that compiled them; on another they are compiled again at first use. numba
# uses only a cache that it can write to, and the container may run as any user.
ENV NUMBA_CACHE_DIR=/var/cache/gramsim XDG_STATE_HOME=/data/.state
RUN python /opt/gramsim/precompile.py /opt/gramsim/examples && chmod -R a+rwX "$NUMBA_CACHE_DIR"

USER gramsim
WORKDIR /data
ENTRYPOINT ["gramsim"]
CMD ["--help"]
