# @package _global_
title: Offloading against cache capacity
paper_figure: 4
users: 5
files: 20
per_contact: 2
strategies: [greedy, dp, random, popular]
realizations: 200
grid:
  capacity: [1, 2, 3, 4, 5, 6]
  zipf: [0.6, 1.0]
plot: {x: capacity}
