# From the top of the repository: docker build -f deploy/container/Dockerfile -t tersecast .
FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --locked --release --bin tersecast

FROM debian:bookworm-slim
RUN useradd --system --uid 8467 tersecast && install -d -o tersecast -m 700 /var/lib/tersecast
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/tersecast /usr/bin/
USER tersecast
ENTRYPOINT ["tersecast"]
CMD ["--help"]
