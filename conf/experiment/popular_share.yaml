# @package _global_
title: Share of a cache given to popular files, against the user's contact rate
paper_figure: 9
contacts:
  shape: 0.443
  scale: 0.009191176470588236  # 1/108.8
strategies: [greedy]
realizations: 5000
per_user: true
plot: {x: contact_rate, y: popular_share, bin_width: 0.01}
