# @package _global_
defaults:
  - override /contacts: trace

title: Fixed helpers on the INFOCOM 2006 trace, against their capacity
contacts: {dataset: infocom, users: "1-17,21-98"}
helpers: 1-17
files: 500
max_segments: 5
capacity: 10
strategies: [greedy, random, popular, hindsight]
realizations: 20
grid:
  helper_capacity: [0, 10, 20, 40, 80, 160]
plot: {x: helper_capacity}
