# The `tracedoor` command, and nothing else that a node does not need. docs/containers.md shows its use.
FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM docker.io/library/debian:bookworm-slim
# An object store's certificate is checked against these.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/*
# A new volume takes its owner and mode from the folder that it is mounted on.
RUN useradd --uid 7400 --user-group --home-dir /var/lib/tracedoor --shell /usr/sbin/nologin tracedoor \
    && install -d -o tracedoor -g tracedoor -m 700 /var/lib/tracedoor /srv/tracedoor
COPY --from=build /source/target/release/tracedoor /usr/local/bin/
COPY deploy/found-and-run /usr/local/bin/
USER tracedoor
ENV TRACEDOOR_HOME=/var/lib/tracedoor
WORKDIR /srv/tracedoor
EXPOSE 7400 7401
CMD ["tracedoor", "node", "run"]
