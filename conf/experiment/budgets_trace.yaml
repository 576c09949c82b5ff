# @package _global_
defaults:
  - override /contacts: trace

title: The offloading ratio against the daily upload budget, in an office
contacts: {dataset: workplace}
files: 500
max_segments: 5
capacity: 10
deadline: 3600
upload_period: 86400
requests: {rate: 0.001666667}
strategies: [balanced, greedy, popular, marginal, lru]
metrics: [own_share, uploads, max_uploads, budget_exhausted]
realizations: 4
grid:
  upload_budget: [1, 2, 4, 8, 16, 32]
plot: {x: upload_budget, log_x: true}
