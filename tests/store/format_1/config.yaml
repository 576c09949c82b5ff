users: 4
files: 6
zipf: 0.6
max_segments: 3
capacity: 2
deadline: 120
per_contact: 1
seed: 0
demand: null
helpers: null
helper_capacity: null
grid:
  contacts:
  - gamma
  - waypoint
  - slaw
strategies:
- greedy
- random
- popular
bound: false
per_user: true
time_limit: 60
realizations: 2
precision: null
min_realizations: 100
max_realizations: 100000
out: format_1
on_failure: continue
dry_run: false
only: null
title: sweep
paper_figure: null
plot:
  x: null
  y: offloading_ratio
  lines: null
  relative_to: null
  with_model: false
  bin_width: null
  log_x: false
  log_y: false
vars: {}
contacts:
  model: gamma
  shape: 4.43
  scale: 0.0009191176470588235
  mean_rate: null
runner:
  kind: serial
  batch_size: null
