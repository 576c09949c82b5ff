#!/usr/bin/env bash
# Submit a sweep through Ray Jobs, shipping mobicache and this folder's .py and .yaml files with it.
#
#   RAY_API_SERVER_ADDRESS=http://head:8265 RAY_AUTH_TOKEN=... jobs/submit.sh experiment=users out=/data/users
#
# Needs ray[default] here, and mobicache's dependencies on every node. The driver runs on the head, so `out` and
# any data file are paths there. `out` can also be a URL, such as s3://bucket/run.
set -euo pipefail
: "${RAY_API_SERVER_ADDRESS:?set it to the address of the dashboard, such as http://head:8265}"
has_out=
for word in "$@"; do
  [[ $word == out=/* || $word == out=*://* ]] && has_out=yes
done
if [ -z "$has_out" ]; then
  echo "Give out= as an absolute path on the head, or as a URL: Ray deletes a job's working folder." >&2
  exit 2
fi

staging=$(mktemp -d)
trap 'rm -rf "$staging"' EXIT
python - "$staging" <<'PYTHON'
import shutil
import sys
from pathlib import Path

import mobicache
from mobicache.config.files import bundled_folder

staging = Path(sys.argv[1])
shutil.copytree(mobicache.__path__[0], staging / "mobicache", ignore=shutil.ignore_patterns("__pycache__", "_conf"))
shutil.copytree(bundled_folder(), staging / "mobicache" / "_conf")
for file in [*Path().glob("*.py"), *Path().glob("*.yaml")]:
    shutil.copy(file, staging)
PYTHON

env -u RAY_ADDRESS ray job submit --working-dir "$staging" -- python -m mobicache run runner.address=auto "$@"
