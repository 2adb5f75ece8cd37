# The gramsim command line. From the repository's root:
#   docker build -f docker/Dockerfile -t gramsim .
#   docker run --rm -v "$PWD:/data" --user "$(id -u)" gramsim build examples/social -o social.gram

# The Neo4j plugin, for compose.yaml. Its container copies the jar into the folder /plugins.
FROM maven:3-eclipse-temurin-17 AS plugin

COPY adapters/plugin/java /src
RUN cd /src && mvn --batch-mode --quiet resources:resources compiler:compile jar:jar && rm -r /root/.m2
CMD ["install", "-m", "644", "/src/target/gramsim-feed.jar", "/plugins/"]

FROM python:3.11-slim

COPY pyproject.toml README.md /src/
COPY build_backend /src/build_backend
COPY api /src/api
COPY grammar_engine /src/grammar_engine
COPY loaders /src/loaders
COPY adapters /src/adapters
RUN XDG_CACHE_HOME=/src/.cache pip install --no-cache-dir /src && rm -r /src \
    && useradd --uid 1000 --create-home gramsim && install -d -o gramsim /data

COPY examples /opt/gramsim/examples

# The container may run as any user, and so without a home folder.
ENV XDG_CACHE_HOME=/data/.cache XDG_STATE_HOME=/data/.state

USER gramsim
WORKDIR /data
ENTRYPOINT ["gramsim"]
CMD ["--help"]
