# @package _global_
title: Offloading against the number of users
paper_figure: 3
files: 20
capacity: 3
strategies: [greedy, dp, random, popular]
realizations: 200
grid:
  users: [2, 3, 4, 5, 6]
  zipf: [0.6, 1.0, 1.4]
plot: {x: users}
