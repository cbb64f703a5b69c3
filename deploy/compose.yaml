# Three daemons on one MinIO, for trying out a cluster. docs/deployment.md says how to start it.
name: reprise

x-daemon: &daemon
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    REPRISE_STORE: s3://reprise/store
    REPRISE_TOKEN: ${REPRISE_TOKEN:?choose a token}
    AWS_ENDPOINT_URL: http://minio:9000
    AWS_REGION: us-east-1
    AWS_ACCESS_KEY_ID: reprise
    AWS_SECRET_ACCESS_KEY: &password ${MINIO_PASSWORD:?choose a password of 8 or more characters}
  depends_on:
    bucket:
      condition: service_completed_successfully
  restart: unless-stopped
  healthcheck:
    test: [CMD, curl, --fail, --silent, "http://127.0.0.1:7420/readyz"]
    interval: 5s
    start_period: 30s
  stop_grace_period: 60s

x-minio: &minio ${MINIO_IMAGE:-quay.io/minio/minio:RELEASE.2025-09-07T16-13-09Z}

services:
  minio:
    image: *minio
    command: server /data
    environment:
      MINIO_ROOT_USER: reprise
      MINIO_ROOT_PASSWORD: *password
      MINIO_UPDATE: "off"
      # Otherwise a daemon that goes silent in the middle of a write delays the takeover by 30 s.
      MINIO_IDLE_TIMEOUT: 5s
    healthcheck:
      test: [CMD, mc, ready, local]
      interval: 2s
      retries: 30
    restart: unless-stopped
    volumes: [minio:/data]

  bucket:
    image: *minio
    entrypoint: [sh, -c]
    command:
      - mc alias set store http://minio:9000 reprise "$$PASSWORD" && mc mb --ignore-existing store/reprise
    environment:
      PASSWORD: *password
    depends_on:
      minio:
        condition: service_healthy

  one:
    <<: *daemon
    command: serve --partitions 8 --listen 0.0.0.0:7420 --advertise http://one:7420
    ports: ["127.0.0.1:7420:7420"]

  two:
    <<: *daemon
    command: serve --partitions 8 --listen 0.0.0.0:7420 --advertise http://two:7420
    ports: ["127.0.0.1:7421:7420"]

  three:
    <<: *daemon
    command: serve --partitions 8 --listen 0.0.0.0:7420 --advertise http://three:7420
    ports: ["127.0.0.1:7422:7420"]

volumes:
  minio:
