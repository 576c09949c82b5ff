# @package _global_
defaults:
  - override /contacts: waypoint

title: Roadside units against cache on the phones
users: 20
files: 500
zipf: 0.8
contacts: {side: 600, speed: 2, min_speed: 1, horizon: 21600}
deadline: 300
helper_positions: grid
helper_capacity: 100
helper_fill: miss
requests: {rate: 0.01}
strategies: [greedy, lru]
metrics: [backhaul, net_traffic]
realizations: 10
grid:
  helper_count: [0, 4, 9, 16, 36]
  capacity: [5, 10, 20, 40, 80]
plot:
  kind: heatmap
  x: capacity
  rows: helper_count
  xlabel: Capacity of a phone (segments)
  labels: {helper_count: Roadside units}
