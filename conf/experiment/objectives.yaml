# @package _global_
title: The hit probability of placements that are optimised for each objective
# Every objective is also measured at every point, so summary.csv shows what optimising one costs in the others.
strategies: [refined]
zipf: 0.8
realizations: 12
grid:
  objective: [offloading_ratio, hit_probability, byte_ratio, cost, mean_delay]
  max_segments: [1, 3, 5]
plot: {x: max_segments, y: hit_probability, lines: objective}
