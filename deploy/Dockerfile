# From the top of the checkout: docker build --file deploy/Dockerfile --tag reprise .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --workspace --release --locked --bin reprise

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 reprise \
    && useradd --create-home --uid 10001 --gid 10001 reprise
COPY --from=build /source/target/release/reprise /usr/local/bin/reprise
# Kubernetes' runAsNonRoot needs a number.
USER 10001:10001
WORKDIR /home/reprise
EXPOSE 7420
HEALTHCHECK --interval=5s --start-period=30s CMD ["curl", "--fail", "--silent", "http://127.0.0.1:7420/livez"]
ENTRYPOINT ["reprise"]
# This needs REPRISE_TOKEN. Without REPRISE_STORE, the store is a folder in the container.
CMD ["serve", "--listen", "0.0.0.0:7420"]
