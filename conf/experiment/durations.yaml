# @package _global_
title: What knowing the durations of contacts is worth, against the speed of the link
# no_durations is greedy that assumes one segment for each contact.
strategies: [greedy, no_durations, popular]
contact_duration: 30
zipf: 0.8
realizations: 200
grid:
  segments_per_second: [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5]
plot: {x: segments_per_second, log_x: true}
