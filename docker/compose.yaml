# A head and two workers on one machine. No port is published; docs/cluster.md says how to use it.
name: distsep

x-node: &node
  image: distsep:0.1.0
  init: true
  # Ray's object store lives in /dev/shm. Keep this above --object-store-memory, or it goes to disk.
  shm_size: 2gb
  environment:
    RAY_AUTH_MODE: token
    RAY_JOB_STOP_WAIT_TIME_S: "120" # After `ray job stop`, a run gets so long to save itself.
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random string}

services:
  head:
    <<: *node
    build: { context: .., dockerfile: docker/Dockerfile }
    command: >-
      ray start --head --block --port=6379 --num-cpus=0 --dashboard-host=127.0.0.1
      --object-store-memory=2000000000
    volumes: ["data:/data"]
    healthcheck:
      test: ray health-check --address=127.0.0.1:6379
      interval: 10s
      retries: 12
  worker:
    <<: *node
    pull_policy: never
    command: ray start --block --address=head:6379 --num-cpus=2 --object-store-memory=2000000000
    depends_on:
      head: { condition: service_healthy }
    deploy: { replicas: 2 }

volumes:
  data:
