# Beyond the paper: a memory polynomial of a measured power amplifier, which docs/data.md describes and credits.
# The rows are complex and their columns nearly collinear. The thresholds are in units of least squares' residual.
# Steps are tuned on the first 30% of the samples. The filters then start anew on the others, of which the last half
# is scored. Nothing is random, so the runs are all alike. Of SM-AP's orders up to 64, tuning picks 2 at a low
# threshold and 64 at most others; a still higher order may do better.
title: A measured power amplifier
runs: 3
tune_runs: 1
data: {generator: amplifier, tune_rows: 0.3}
algorithms:
  - name: ac-rls
  - {name: ac-lms, tune: {step: [0.05, 0.1, 0.15, 0.2, 0.3, 0.5]}}
  - name: sm-nlms
  - {name: sm-ap, label: "SM-AP, order 2", order: 2}
  - {name: sm-ap, label: "SM-AP, order 64", order: 64}
  - {name: nlms, tune: {step: [0.1, 0.2, 0.5, 1, 1.3, 1.6, 1.9]}}
  - name: rls
sweep:
  tau: [0.5, 1, 1.5, 2, 2.5, 3, 4]
metric: [a_priori_mse, update_rate]
average_last: 0.5
plot: {x: update_rate, y_scale: db}
