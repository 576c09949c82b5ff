# @package _global_
defaults:
  - override /contacts: trace

title: Rate estimators on real traces, replayed on later days
files: 500
max_segments: 5
capacity: 10
deadline: ${vars.deadline.${contacts.dataset}}
vars:
  deadline: {infocom: 120, cambridge: 600, workplace: 3600, sfhh: 600}
strategies: [greedy, recorded, hindsight]
realizations: 10
grid:
  contacts.dataset: [infocom, cambridge, workplace, sfhh]
  contacts.estimator: [count, calibrated]
  zipf: [0.2, 0.6, 1.0, 1.4]
plot: {x: zipf, lines: contacts.estimator, relative_to: hindsight}
