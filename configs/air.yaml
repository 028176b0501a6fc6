# Beyond the paper: cheap gas sensors that drift against a reference analyser, which docs/data.md describes and credits.
# The filters take theta for a random walk, which is only a rough model of the drift. Each tunes the walk's size on
# the first 30% of the hours, and then starts anew on the others, of which the last 90% are scored.
# Sigma is a rough guess, since only the ratio of walk to sigma matters. Only the uniform sample differs between runs.
title: Drifting air sensors, keep 0.1
seed: 1
runs: 10
data: {generator: air, tune_rows: 0.3, sigma: 0.25}
algorithms:
  - name: event-kf
    keep: 0.1
    tune: &walks {walk: [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1]}
  - {name: ac-kf, keep: 0.1, tune: *walks}
  - {name: kf, label: uniform, keep: 0.1, tune: *walks}
  - {name: kf, label: all rows, tune: *walks}
  - {name: rls, label: fixed}
sweep:
  data.target: [CO(GT), NO2(GT), NOx(GT), C6H6(GT)]
metric: a_priori_mse
average_last: 0.9
plot:
  x_label: Gas
  legend:
    uniform: Kalman, uniform sample (tuned)
    all rows: Kalman, all rows (tuned)
    fixed: Fixed θ, all rows
