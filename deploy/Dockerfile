# From the project's root: docker build -f deploy/Dockerfile -t fleetmap .
FROM rust:1.95-bookworm AS build
# `--build-arg FEATURES=ros2` adds the live ROS 2 link.
ARG FEATURES=""
WORKDIR /source
COPY . .
RUN cargo build --release --locked --features "$FEATURES"

FROM debian:bookworm-slim
RUN useradd --uid 7420 --user-group --no-create-home fleetmap && install -d -o fleetmap -g fleetmap /data
COPY --from=build /source/target/release/fleetmap /usr/local/bin/fleetmap
USER 7420:7420
VOLUME /data
EXPOSE 7420 7421
ENTRYPOINT ["fleetmap"]
CMD ["--help"]
