# @package _global_
defaults:
  - override /contacts: trace

title: The INFOCOM 2006 trace, replayed on the next day
paper_figure: 10
contacts: {dataset: infocom}
files: 500
max_segments: 5
capacity: 10
deadline: 120
strategies: [greedy, random, popular, blind, hindsight]
realizations: 50
grid:
  zipf: [0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4]
plot: {x: zipf}
