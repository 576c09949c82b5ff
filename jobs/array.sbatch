#!/usr/bin/env bash
# Run one sweep as a Slurm job array, with no Ray cluster. Activate mobicache's environment first, then:
#
#   sbatch --array=1-8 --cpus-per-task=16 jobs/array.sbatch experiment=users realizations=1000000 out=runs/users
#
# Task K of N computes part=K/N into runs/users.parts/K-of-N, and the last to finish merges them all into runs/users,
# so the tasks need a shared disk, on which the folder that you submit from also lies if `out` is a URL.
# To resume or extend, submit the whole array again.
# Shortly before its time limit a task stores what it has and requeues itself, unless sbatch was given --no-requeue.
# A task that has added nothing to the stored results is not requeued.
# Change the memory with --mem-per-cpu. To use --mem, delete that line below: Slurm refuses the two together.
#SBATCH --job-name=mobicache
#SBATCH --array=1-4
#SBATCH --nodes=1
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@60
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

count=${SLURM_ARRAY_TASK_COUNT:?submit this with sbatch --array=1-N}
if ((SLURM_ARRAY_TASK_MAX - SLURM_ARRAY_TASK_MIN + 1 != count)); then
  echo "The array must have no gaps, as in --array=1-8." >&2
  exit 2
fi
number=$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))

config=$(mobicache run --cfg job "$@")
out=$(python -c 'import os, sys, yaml; print(os.path.expanduser(str(yaml.safe_load(sys.stdin)["out"])))' <<<"$config")
parts=${out%/}.parts
own=$parts/$number-of-$count
stored() { python -m mobicache.sweep.runners.job_progress "$own" || echo 0; }
stored_before=$(stored)
# The first attempt may have set outdated rows aside. A later one must add to what the previous attempt left.
has_progressed() {
  local now
  now=$(stored)
  ((now > stored_before || (now > 0 && now < stored_before && ${SLURM_RESTART_COUNT:-0} == 0)))
}

cores=${SLURM_CPUS_PER_TASK:-1}
words=("runner.workers=$cores")
((cores > 1)) || words=(runner=serial)
for word in "$@"; do
  [[ $word == out=* ]] || words+=("$word")
  [[ $word != runner=* && $word != runner.workers=* ]] || unset 'words[0]'
done

# In the background, so that Slurm's warning reaches the driver, which then stores what it has.
env -u RAY_ADDRESS mobicache run "${words[@]}" "part=$number/$count" "out='${own//\'/\\\'}'" &
driver=$!
[ -z "$stop" ] || kill "$driver"
while kill -0 "$driver" 2>/dev/null; do wait "$driver" || true; done
wait "$driver" && status=0 || status=$?

if [ "$stop" = time ] && ((status > 128)); then
  if ! has_progressed; then
    echo "The time ran out before a row was added, so the task is not requeued. Give it a longer --time." >&2
  else
    echo "The time is nearly up: requeueing part $number of $count." >&2
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" && exit "$status"
  fi
fi
((status <= 128)) || echo "To resume on Slurm, submit the whole array again." >&2
((status <= 1)) || exit "$status"

# A part with failed realizations is merged too; the report then says what is missing.
ended=$parts/ended-$SLURM_ARRAY_JOB_ID
[[ $out != *://* ]] || ended=.mobicache-ended-$SLURM_ARRAY_JOB_ID # object storage cannot rename atomically
mkdir -p "$ended/$number"
if [ "$(find "$ended" -mindepth 1 | wc -l)" = "$count" ] && mv "$ended" "$ended.merging" 2>/dev/null; then
  rm -r "$ended.merging"
  all_parts=()
  for ((part = 1; part <= count; part++)); do all_parts+=("$parts/$part-of-$count"); done
  mobicache merge --out="$out" -- "${all_parts[@]}"
fi
exit "$status"
