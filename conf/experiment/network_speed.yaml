# @package _global_
defaults:
  - override /contacts: waypoint

title: The network's contact rate against its mean speed
paper_figure: 6
users: 20
strategies: [popular]  # the figure shows only contact rates, so a fast strategy is enough
realizations: 300
grid:
  contacts.speed: [1, 2, 3, 4, 5, 6, 7, 8]
plot: {x: contacts.speed, y: network_contact_rate}
