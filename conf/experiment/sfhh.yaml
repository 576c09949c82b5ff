# @package _global_
defaults:
  - override /contacts: trace

title: A conference trace, replayed on the next day
contacts: {dataset: sfhh}
files: 500
max_segments: 5
capacity: 10
deadline: 600
strategies: [greedy, random, popular, hindsight]  # blind is left out: at 403 users and a high zipf it takes tens of seconds
realizations: 20
grid:
  zipf: [0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4]
plot: {x: zipf}
