# @package _global_
title: Time for one placement against the number of users
paper_figure: 5
files: 20
capacity: 3
strategies: [greedy, dp]
realizations: 10
grid:
  users: [2, 3, 4, 5, 6, 7, 8, 9]
plot: {x: users, y: seconds, log_y: true}
