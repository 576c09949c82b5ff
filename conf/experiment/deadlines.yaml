# @package _global_
title: What knowing the deadline of each file is worth
# Each file draws one of the listed deadlines. one_deadline is greedy that is told only their mean.
strategies: [greedy, one_deadline, popular]
zipf: 0.8
realizations: 200
grid:
  library.deadlines: [[120], [60, 120, 240], [20, 120, 720], [5, 120, 2880]]
plot: {x: library.deadlines}
