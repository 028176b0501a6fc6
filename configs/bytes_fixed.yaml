# Beyond the paper: the contest of bytes_moving.yaml for a parameter that stays fixed, in payloads of 1,000 rows.
# The error is that over the second half of the stream.
title: A fixed parameter over a link
seed: 1
runs: 20
data: {generator: gaussian, rows: 50_000, features: 10, sigma: 1}
algorithms:
  - {name: event-kf, send_every: 1000}
  - {name: efficient-ac-rls, send_every: 1000}
  - {name: ac-rls, send_every: 1000}
  - {name: kf, label: Uniform sample, send_every: 1000}
  - {name: kf, label: Every row, keep: 1, send_every: 1000}
  - {name: kf, label: Sensor's own estimate, keep: 1, send: estimate, send_every: 1000}
sweep:
  keep: [0.01, 0.02, 0.05, 0.1, 0.2]
metric: [mse, bytes_sent]
average_last: 0.5
plot: {x: bytes_sent}
