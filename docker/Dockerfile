# From the checkout's root: docker build -f docker/Dockerfile -t distsep:0.1.0 .
FROM python:3.11.7-slim-bookworm

# Into the system's Python, where a login shell finds it too: KubeRay may start Ray through one.
# pip compiles the bytecode, without which Ray takes several times as long to start.
# Ray is pinned, since every node of a cluster must run the same.
RUN --mount=type=bind,target=/src pip install --no-cache-dir --compile "/src[s3,gcs]" "ray[default]==2.61.0"

RUN useradd --create-home --uid 1000 distsep && install -d -o distsep -g distsep /data
USER 1000
WORKDIR /data

# The install has compiled the kernels, and one small run checks them. A processor of another kind
# compiles them once more, into this folder.
ENV DISTSEP_CACHE_DIR=/home/distsep/kernels RAY_USAGE_STATS_ENABLED=0
RUN distsep demo --quiet

CMD ["distsep", "--help"]
