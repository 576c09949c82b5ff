# @package _global_
defaults:
  - override /contacts: waypoint

title: A user's contact rate against its mean speed
paper_figure: 7
users: 20
strategies: [popular]  # the figure shows only contact rates, so a fast strategy is enough
realizations: 1000
per_user: true
plot: {x: speed, y: contact_rate, bin_width: 0.5}
