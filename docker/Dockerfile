# Build from the repository's root: docker build --file docker/Dockerfile --tag ethobase .
FROM python:3.11-slim-bookworm

COPY pyproject.toml README.md /src/
COPY ethobase /src/ethobase
# New volumes take their owner from the folders that they are mounted on.
RUN pip install --no-cache-dir "/src[cluster,s3]" \
    && useradd --create-home --uid 1000 ethobase \
    && install --directory --owner ethobase --group ethobase /lab /store
COPY docker/bin /usr/local/bin

USER 1000
ENV ETHOBASE_LAB=/lab
WORKDIR /lab
CMD ["ethobase", "--help"]
