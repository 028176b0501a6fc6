# Beyond the paper: the usual pair of panels of data-selective filtering. A 16-tap filter with coloured input is
# identified, and changes sign halfway. The selective filters share the customary error bound of sqrt(5) sigma.
title: Data-selective filters, with a flip halfway
seed: 1
runs: 50
data:
  generator: fir
  rows: 5000
  features: 16
  sigma: 0.03
  input: {ar: [0.8]}
  drift: {flip: [2500]}
algorithms:
  - {name: nlms, step: 0.5}
  - {name: sm-nlms, tau: 2.236}
  - {name: sm-ap, tau: 2.236, order: 3}
  - {name: ac-lms, tau: 2.236}
  - {name: ac-rls, tau: 2.236, forgetting: 0.99, ridge: 0.1}
curve: {start: 50, points: 100, spacing: linear}
metric: [a_priori_mse, update_rate]
plot: {y_scale: db, width: 7.5, height: 2.8}
