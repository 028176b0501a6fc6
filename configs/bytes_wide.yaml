# Beyond the paper: the contest of bytes_moving.yaml for a state of 100 numbers, where a whole
# estimate costs as much as 90 kept rows.
title: A moving state of 100 numbers over a link
seed: 1
runs: 5
data:
  generator: gaussian
  rows: 20_000
  features: 100
  sigma: 1
  drift: {transition: 0.99, walk: 0.0316, every: 50}
algorithms:
  - event-kf
  - {name: kf, label: Uniform sample}
  - {name: kf, label: Every row, keep: 1}
  - {name: kf, label: Sensor's own estimate, send: estimate}
sweep:
  keep: [0.05, 0.1, 0.2, 0.4]
metric: [mse, bytes_sent]
average_last: 0.5
plot: {x: bytes_sent}
