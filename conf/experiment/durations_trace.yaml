# @package _global_
defaults:
  - override /contacts: trace

title: What knowing the durations of contacts is worth in an office, day by day
contacts: {dataset: workplace, days: "days 0-4, 7-11, 08:00-18:00", estimator: calibrated}
files: 500
max_segments: 5
capacity: 10
deadline: 3600
strategies: [greedy, no_durations, popular]
realizations: 18
grid:
  segments_per_second: [0.005, 0.02, 0.1]
plot: {x: segments_per_second, log_x: true}
