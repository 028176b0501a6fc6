# Figure 6: AC-RLS on the UCI protein data (Rana 2013, CC BY 4.0), measured against least squares on all rows.
# Left open by the paper: the target column, scaling (none), an intercept (none), the order (the file's), the grid.
# AC-RLS is deterministic here; the sketch's band holds the middle 80% of its runs.
title: AC-RLS on the protein data, target RMSD
seed: 1
runs: 50
data: {generator: protein, target: RMSD}
algorithms:
  - name: ac-rls
  - {name: hadamard-ls, match_keep: ac-rls}
sweep:
  keep: [0.05, 0.1, 0.15, 0.2, 0.25, 0.35, 0.5, 0.65, 0.75, 0.9]
metric: relative_mse
plot: {spread: quantiles, x_scale: linear}
