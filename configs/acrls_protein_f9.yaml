# Figure 6 again, with the last column of the UCI protein data (Rana 2013, CC BY 4.0) as the target.
# The paper does not say which column it predicts; all else is as in acrls_protein.
title: AC-RLS on the protein data, target F9
seed: 1
runs: 50
data: {generator: protein, target: F9}
algorithms:
  - name: ac-rls
  - {name: hadamard-ls, match_keep: ac-rls}
sweep:
  keep: [0.05, 0.1, 0.15, 0.2, 0.25, 0.35, 0.5, 0.65, 0.75, 0.9]
metric: relative_mse
plot: {spread: quantiles, x_scale: linear}
