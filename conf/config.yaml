# The default of every key. docs/reference/config-keys.md explains each one; null means that a key is not set.
defaults:
  - _self_
  - contacts: gamma
  - runner: ray
  - experiment: null

# The scenario: the network, the files and the requests. You can sweep each of these keys, and the keys under
# `contacts`, `prices`, `requests`, `library` and `options`. A default with `unless` applies only without `library.path`.
users: 15
files: ${unless:${oc.select:library.path,null},100}
zipf: ${unless:${oc.select:library.path,null},0.6}
plateau: null
max_segments: ${unless:${oc.select:library.path,null},3}
tastes: null
capacity: 8
capacity_spread: null
deadline: 120
per_contact: 1
seed: 0
demand: null
helpers: null
helper_capacity: null
helper_positions: null
helper_count: null
helper_fill: null
objective: null
prices:
  d2d: null
  base_station: null
  backhaul: null
contact_duration: null
segments_per_second: null
willingness: null
upload_budget: null
upload_period: null
request_rate: null
shared_link: null
one_at_a_time: null
scenario:
  function: null
requests:
  rate: null
  model: null
  replay: null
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
  deadlines: null
  shrinkage: null
  holdout: null
  split: null
  match: null
  activity: null
  encoding: null
  decimal: null
  day_first: null
  day_start: null
  time_unit: null
  bad_rows: null
  max_megabytes: null

# What to compute
grid: {}
together: []
strategies: [greedy, random, popular]
options: {}
bound: false
metrics: []
per_user: false
per_file: false
placements: false
time_limit: 60

# How many realizations (repetitions with new random draws) to compute
realizations: 1000
precision: null
precision_metric: null
min_realizations: 100
max_realizations: 100000

# Where the results go, and how the run handles failures
out: null
part: null
timeout: null
resources: {}
on_failure: continue
dry_run: false
only: null

# The figure, the table and the HTML page
title: null
paper_figure: null
plot:
  kind: null
  x: null
  y: null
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
  math: false
  colours: {}
  markers: {}
  band: null
  strategies: null
  best: null

# Values of your own, to which other keys can refer as ${vars.NAME}
vars: {}
