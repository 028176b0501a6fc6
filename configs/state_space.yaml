# Beyond the paper: theta becomes 0.99 theta + w after each step of 50 rows, and each entry of w has variance 0.001.
# The filters are told this model. The error is that after a step's last row, averaged over the steady state.
# The Riccati curves give every step its mean information, so they lie a little below what random rows allow.
title: Tracking a moving state
seed: 1
runs: 20
data:
  generator: gaussian
  rows: 100_000
  features: 10
  sigma: 1
  drift: {transition: 0.99, walk: 0.0316228, every: 50}
algorithms:
  - name: event-kf
  - name: ac-kf
  - {name: kf, label: uniform}
  - {name: kf, label: all rows, keep: 1}
sweep:
  keep: [0.02, 0.05, 0.1, 0.25, 0.5]
metric: mse
average_last: 0.9
overlays: [riccati]
plot:
  legend: {uniform: "Kalman, uniform sample", all rows: "Kalman, all rows"}
