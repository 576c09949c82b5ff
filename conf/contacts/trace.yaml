# @package _global_
users: null  # the number of users comes from the trace
contacts:
  model: trace
  path: null
  dataset: null
  format: null
  users: null
  train: null
  test: null
  days: null
  history: null
  origin: null
  estimator: count
  rule: starts
  segments_per_second: null
  # How to read the file. With null, the reader decides from the content. See docs/reference/trace-formats.md.
  columns: null
  time_unit: null
  duration_unit: null
  slot: null
  bad_rows: null
  radio_range: null
  max_gap: null
  presence: null
  coordinates: null
  stay: null
  places: null
  max_contacts: null
  member: null
  encoding: null
  day_first: null
  day_start: null
  repeated_up: null
  decimal: null
  max_megabytes: null
