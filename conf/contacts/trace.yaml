# @package _global_
# docs/traces.md lists the further keys, which say how to read a file.
users: null  # the trace's own
contacts:
  model: trace
  path: null
  dataset: null
  format: null
  users: null
  train: null
  test: null
  origin: null
  estimator: count
  rule: starts
  segments_per_second: null
