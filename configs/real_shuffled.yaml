# Beyond the paper: every kind of method on seven public data sets, which docs/data.md describes and credits.
# Excess is the squared distance from least squares on all rows, in units of that fit's own statistical error.
# The threshold methods are told the true sigma. Each run has its own order of the rows.
title: Real data shuffled, keep 0.1
seed: 1
runs: 5
data: {generator: protein, intercept: true, shuffle: true}
algorithms:
  - {name: corrected-ls, keep: 0.1}
  - {name: corrected-ls, label: "corrected-ls, one pass", keep: 0.1, one_pass: true}
  - {name: weighted-ac-rls, keep: 0.1}
  - {name: osmac-ls, keep: 0.1}
  - {name: iboss-ls, keep: 0.1}
  - {name: uniform-ls, keep: 0.1}
  - {name: ac-rls, keep: 0.1}
  - {name: efficient-ac-rls, keep: 0.1}
sweep:
  data.generator: [protein, bike, wine, blog, wifi, fashion, echo]
metric: excess
plot:
  width: 9.5
  height: 4
  y_limits: [1e-3, 1e4]
  legend: {"corrected-ls, one pass": "Corrected LS, one pass"}
