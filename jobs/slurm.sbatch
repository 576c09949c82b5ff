#!/usr/bin/env bash
# Start Ray over a Slurm allocation and run one sweep on it. Activate mobicache's environment first, then:
#
#   sbatch --nodes=8 --cpus-per-task=32 jobs/slurm.sbatch experiment=popular_share realizations=10000000
#
# Shortly before its time limit the job stores what it has and requeues itself, unless sbatch was given --no-requeue.
# A job that has added nothing to the stored results is not requeued.
# Change the memory with --mem-per-cpu. To use --mem, delete that line below: Slurm refuses the two together.
#SBATCH --job-name=mobicache
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --no-kill
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# `sbatch --export=NONE`, or a list without PATH, drops the active environment. In that case, activate it here:
# source "$HOME/mobicache/.venv/bin/activate"
if ! command -v mobicache >/dev/null; then
  echo "mobicache is not on this job's PATH. Add PATH to --export, or activate the environment in this script." >&2
  exit 2
fi

stop='' driver=''
trap 'stop=time; kill "$driver" 2>/dev/null || true' USR1
trap 'stop=${stop:-cancelled}; kill "$driver" 2>/dev/null || true' TERM

# A mistyped key ends the job here, before any node starts.
config=$(mobicache run --cfg job "$@")
out=$(python -c 'import os, sys, yaml; print(os.path.expanduser(str(yaml.safe_load(sys.stdin)["out"])))' <<<"$config")
stored() { python -m mobicache.sweep.runners.job_progress "$out" || echo 0; }
stored_before=$(stored)
# The first attempt may have set outdated rows aside. A later one must add to what the previous attempt left.
has_progressed() {
  local now
  now=$(stored)
  ((now > stored_before || (now > 0 && now < stored_before && ${SLURM_RESTART_COUNT:-0} == 0)))
}

# srun passes the environment to every node, so the token is in no file and on no command line.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 PYTHONUNBUFFERED=1

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head=${SLURMD_NODENAME:-${nodes[0]}}
cores=${SLURM_CPUS_PER_TASK:-1}
ray_flags=(--num-cpus="$cores")
# Ray would offer a node's whole memory to `resources.NAME.memory`. Offer the job's share, less 1 GiB for Ray itself.
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cores))}
((megabytes == 0)) || ray_flags+=(--memory=$(((megabytes > 2048 ? megabytes - 1024 : megabytes / 2) * 1024 * 1024)))
# Jobs may share a node, so the operating system chooses every port.
read -r head_ip port < <(python - "$head" <<'PYTHON'
import socket
import sys

try:
    address = socket.gethostbyname(sys.argv[1])
except OSError:  # Slurm's name for a node need not be a host name
    address = socket.gethostbyname(socket.gethostname())
with socket.create_server(("", 0)) as server:
    print(address, server.getsockname()[1])
PYTHON
)

# Runs on each node. Ray gets a folder of its own, short enough for the paths of its sockets.
ray_node() {
  for base in "${RAY_TMPDIR:-}" "${TMPDIR:-}" /tmp; do
    [[ $base == /* && $(printf %s "$base" | wc -c) -le 28 ]] && folder=$(mktemp -d "$base/ray.XXXXXX") && break
  done
  trap 'rm -rf "$folder"' EXIT
  trap '[ -z "${ray:-}" ] || { kill "$ray"; wait "$ray"; }; exit' TERM
  python -m mobicache.sweep.runners.ray_node --temp-dir="${folder:?no temporary folder can be made}" \
    --object-store-memory=1000000000 --min-worker-port=0 --max-worker-port=0 "$@" &
  ray=$!
  wait "$ray"
}

logs=$(mktemp -d 2>/dev/null || mktemp -d -p /tmp)
declare -A steps
trap 'kill "${steps[@]}" 2>/dev/null || true; wait; rm -rf "$logs"' EXIT
start_ray() {
  # Without --export=ALL, srun would follow sbatch's --export and leave the token behind.
  srun --export=ALL --nodes=1 --ntasks=1 --cpus-per-task="$cores" --nodelist="$1" \
    bash -c "$(declare -f ray_node)"'; ray_node "$@"' ray "${ray_flags[@]}" "${@:2}" >"$logs/$1" 2>&1 &
  steps[$1]=$!
}
has_joined() { grep -qs 'Ray runtime started' "$logs/$1"; }
is_up() { kill -0 "${steps[$1]}" 2>/dev/null; }
print_log_tail() { sed -e $'s/\e\\[[0-9;]*m//g' -e $'/\tINFO /d' -e "s/^/  $1: /" "$logs/$1" | tail -n "$2"; }
pause() { sleep 1 & wait $! || true; }

declare -A missed
# Prints a warning for each node that has left. With an argument, it also warns of nodes that have not joined yet.
report_missing_nodes() {
  for node in "${nodes[@]}"; do
    [ -z "${missed[$node]:-}" ] || continue
    if has_joined "$node"; then
      is_up "$node" && continue
      missed[$node]='has left'
    else
      [ $# = 0 ] && is_up "$node" && continue
      missed[$node]='has not joined'
    fi
    echo "Warning: node $node ${missed[$node]}: $((${#nodes[@]} - ${#missed[@]})) of ${#nodes[@]} nodes remain."
    print_log_tail "$node" 5
  done >&2
}

start_ray "$head" --head --node-ip-address="$head_ip" --port="$port" --include-dashboard=false
until has_joined "$head" || [ -n "$stop" ]; do
  if ! is_up "$head" || ((SECONDS > 300)); then
    echo "The Ray head did not start on $head:" >&2
    print_log_tail "$head" 20 >&2
    exit 1
  fi
  pause
done

status=143
if [ -z "$stop" ]; then
  for node in "${nodes[@]}"; do
    [ "$node" = "$head" ] || start_ray "$node" --address="$head_ip:$port" # each gets work as soon as it has joined
  done
  # The address is not passed as an argument, so that the printed command to resume also works with another head.
  RAY_ADDRESS=$head_ip:$port mobicache run "$@" &
  driver=$! SECONDS=0
  [ -z "$stop" ] || kill "$driver"
  while kill -0 "$driver" 2>/dev/null; do
    [ -n "$stop" ] || if ((SECONDS < 120)); then report_missing_nodes; else report_missing_nodes late; fi
    pause
  done
  wait "$driver" && status=0 || status=$?
  [ -n "$stop" ] || report_missing_nodes late
fi

if [ "$stop" = time ] && ((status > 128)); then
  if ! has_progressed; then
    echo "The time ran out before a row was added, so the job is not requeued. Give it a longer --time." >&2
  else
    echo "The time is nearly up: requeueing job $SLURM_JOB_ID." >&2
    scontrol requeue "$SLURM_JOB_ID" && exit "$status"
  fi
fi
((status <= 128)) || echo "To resume on Slurm, submit the same sbatch line again." >&2
exit "$status"
