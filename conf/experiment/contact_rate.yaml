# @package _global_
title: Offloading against the mean contact rate
paper_figure: 8
realizations: 1000
grid:
  contacts.mean_rate: [0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.125, 0.25]
plot: {x: contacts.mean_rate, log_x: true}
