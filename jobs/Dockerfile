# One image for the head, the workers and the submitter. From the checkout's top folder:
#
#   docker build -f jobs/Dockerfile -t mobicache .
FROM python:3.12-slim

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /src/
COPY conf /src/conf
COPY mobicache /src/mobicache
# Keep this version of Ray equal to rayVersion in rayjob.yaml.
RUN pip install --no-cache-dir "/src[jobs]" "ray==2.61.0" && useradd --create-home --uid 1000 ray

USER 1000
WORKDIR /home/ray
ENV RAY_USAGE_STATS_ENABLED=0
