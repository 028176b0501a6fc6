# Beyond the paper: the error at a receiver that knows x, against the bytes of the payloads that it really got.
# The state moves after every 50 rows. One rival fits alone at the sensor, and sends its estimate every so often.
title: A moving state of 10 numbers over a link
seed: 1
runs: 10
data:
  generator: gaussian
  rows: 50_000
  features: 10
  sigma: 1
  drift: {transition: 0.99, walk: 0.0316, every: 50}
algorithms:
  - event-kf
  - ac-kf
  - {name: kf, label: Uniform sample}
  - {name: kf, label: Every row, keep: 1}
  - {name: kf, label: Sensor's own estimate, send: estimate}
sweep:
  keep: [0.01, 0.02, 0.05, 0.1, 0.2]
metric: [mse, bytes_sent]
average_last: 0.75
plot: {x: bytes_sent}
