# @package _global_
title: The offloading ratio against the upload budget
# Without a limit, greedy makes the average user upload about 60 segments in a period of ten hours.
strategies: [balanced, greedy, popular, marginal, lru]
metrics: [own_share, uploads, max_uploads, budget_exhausted]
zipf: 0.8
max_segments: 5
upload_period: 36000
requests: {rate: 0.001666667, warm_up: 180000, duration: 540000}
realizations: 20
grid:
  upload_budget: [2, 4, 8, 16, 32, 64, 128, 256]
plot: {x: upload_budget, log_x: true}
