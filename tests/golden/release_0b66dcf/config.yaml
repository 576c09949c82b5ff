users: 4
files: 8
zipf: 0.6
plateau: null
max_segments: 3
tastes: null
capacity: 3
capacity_spread: null
deadline: 120
per_contact: 1
seed: 0
demand: null
helpers: null
helper_capacity: null
requests:
  rate: null
  duration: null
  warm_up: null
  drift: null
  stretches: null
  store: false
library:
  path: null
  columns: null
  member: null
  segment_size: null
  shrinkage: null
  holdout: null
  split: null
  match: null
  activity: null
  encoding: null
  decimal: null
  day_first: null
  time_unit: null
  bad_rows: null
  max_megabytes: null
grid:
  options.capped.most:
  - 1
  - 2
together: []
strategies:
- own_code.py:capped
options:
  capped:
    most: 1
bound: false
metrics:
- own_code.py:coverage
per_user: true
placements: true
time_limit: 60
realizations: 2
precision: null
precision_metric: null
min_realizations: 100
max_realizations: 100000
out: release_0b66dcf
part: null
timeout: null
on_failure: continue
dry_run: false
only: null
title: sweep
paper_figure: null
plot:
  kind: null
  x: null
  y: offloading_ratio
  lines: null
  rows: null
  over: null
  relative_to: null
  with_model: false
  bin_width: null
  log_x: false
  log_y: false
  style: null
  size: null
  xlabel: null
  ylabel: null
  xlim: null
  ylim: null
  legend: null
  labels: {}
  strategies: null
  best: null
vars: {}
contacts:
  model: own_code.py:groups
  inside: 0.03
runner:
  kind: serial
  batch_size: null
