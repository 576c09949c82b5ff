# @package _global_
title: Share of the proven optimum against the number of users
files: 20
capacity: 3
strategies: [exact, refined, greedy, local, continuous, blind]
bound: true
realizations: 40
grid:
  users: [3, 4, 5, 6, 8, 10, 12]
plot: {x: users, relative_to: exact}
