# @package _global_
defaults:
  - override /contacts: trace

title: An office trace, replayed on the next week
contacts: {dataset: workplace}
files: 500
max_segments: 5
capacity: 10
deadline: 3600
strategies: [greedy, random, popular, blind, hindsight]
realizations: 50
grid:
  zipf: [0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4]
plot: {x: zipf}
