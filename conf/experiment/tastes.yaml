# @package _global_
title: What knowing tastes and knowing contacts are each worth
# greedy knows each pair's contact rate and each user's tastes. pooled lacks the tastes, and blind lacks the rates.
strategies: [greedy, pooled, blind, selfish, popular]
realizations: 200
grid:
  tastes: [0, 0.1, 0.25, 0.5, 0.75, 1]
plot: {x: tastes}
