# One site. First make its secrets, then start it:
#   docker compose run --rm secrets issue /data --host base.local --robot north --operator ops
#   docker compose up -d
# Take a credentials file out with:
#   docker compose cp coordinator:/secrets/credentials/north.json .
services:
  coordinator:
    image: fleetmap
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: coordinator --data /data/site --secrets /secrets --listen 0.0.0.0:7420 --http 0.0.0.0:7421
    ports: ["7420:7420", "7421:7421"]
    volumes: ["site:/data", "secrets:/secrets:ro"]
    read_only: true
    # The page prepares its downloads there.
    tmpfs: [/tmp]
    cap_drop: [ALL]
    restart: unless-stopped
    stop_grace_period: 20s

  secrets:
    image: fleetmap
    build: {context: .., dockerfile: deploy/Dockerfile}
    profiles: [setup]
    entrypoint: [fleetmap, secrets]
    volumes: ["secrets:/data"]
    network_mode: none

volumes:
  site:
  secrets:
