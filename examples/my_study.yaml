title: Taking turns, in communities
contacts:
  model: my_ideas:communities
  groups: 3
users: 12
strategies: [greedy, my_ideas:take_turns, popular]
realizations: 200
grid:
  capacity: [2, 4, 8]
  contacts.inside: [0.005, 0.02]
plot: {x: capacity}
