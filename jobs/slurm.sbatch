#!/usr/bin/env bash
# Start Ray over a Slurm allocation and run one sweep on it. Activate mobicache's environment first, then:
#
#   sbatch --nodes=8 --cpus-per-task=32 jobs/slurm.sbatch experiment=popular_share realizations=10000000
#
# If the time runs out, submit the same line again: the sweep resumes.
#SBATCH --job-name=mobicache
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
#SBATCH --signal=B:TERM@60
set -euo pipefail

# srun hands the environment to every node, so the token is in no file and on no command line.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head_ip=$(python -c 'import socket, sys; print(socket.gethostbyname(sys.argv[1]))' "${nodes[0]}")
port=$((6400 + SLURM_JOB_ID % 1000))  # jobs may share a node
cores=${SLURM_CPUS_PER_TASK:-1}

steps=()
trap 'kill "${steps[@]}" 2>/dev/null; wait' EXIT
start_ray() {
  srun --nodes=1 --ntasks=1 --cpus-per-task="$cores" --nodelist="$1" \
    ray start --block --num-cpus="$cores" --object-store-memory=1000000000 "${@:2}" &
  steps+=($!)
}

start_ray "${nodes[0]}" --head --node-ip-address="$head_ip" --port="$port" --include-dashboard=false
python - "$head_ip:$port" <<'PYTHON'
import socket
import sys
import time

host, port = sys.argv[1].split(":")
for _ in range(120):
    with socket.socket() as probe:
        probe.settimeout(1)
        if probe.connect_ex((host, int(port))) == 0:
            sys.exit(0)
    time.sleep(1)
sys.exit("The Ray head did not start.")
PYTHON
for node in "${nodes[@]:1}"; do
  start_ray "$node" --address="$head_ip:$port"  # each gets work as soon as it has joined
done

# In the background, so that Slurm's warning reaches the driver, which then stores what it has.
mobicache run "runner.address=$head_ip:$port" "$@" &
driver=$!
trap 'kill -TERM "$driver"; wait "$driver"' TERM
wait "$driver"
