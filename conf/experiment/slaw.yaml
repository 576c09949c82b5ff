# @package _global_
defaults:
  - override /contacts: slaw

title: Offloading against speed on SLAW walks
paper_figure: 12
users: 80
files: 500
realizations: 30
grid:
  contacts.speed: [0.5, 1, 2, 4, 6, 8, 10]
plot: {x: contacts.speed, with_model: true}
