# docs/mobility.md lists the further keys, such as hurst and waypoints.
model: slaw
speed: 1
side: 1000
radio_range: 30
estimator: count
rule: starts
segments_per_second: null
