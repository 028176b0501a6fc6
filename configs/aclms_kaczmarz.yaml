# Figure 4: AC-LMS against randomised Kaczmarz, by the rows that each has used for an update.
# Left open by the paper: the covariance (identity), the step and the thresholds. The two runs that may read
# only 3,000 and 1,400 rows have lower thresholds; with the same one they would retrace the first curve.
title: AC-LMS and randomised Kaczmarz
seed: 1
runs: 50
data: {generator: gaussian, rows: 30_000, features: 100, sigma: 0.5}
algorithms:
  - {name: ac-lms, tau: 2, step: 0.005}
  - {name: ac-lms, label: "ac-lms, 3,000 rows", tau: 1, step: 0.005, max_rows: 3000}
  - {name: ac-lms, label: "ac-lms, 1,400 rows", tau: 0.5, step: 0.005, max_rows: 1400}
  - name: kaczmarz
curve: {x: rows_used, start: 50, stop: 2500, points: 50, spacing: linear}
metric: relative_mse
plot:
  legend:
    ac-lms: AC-LMS, may read all rows, with τ = <tau>
    ac-lms, 3,000 rows: AC-LMS, may read only <max_rows> rows, so τ is lowered to <tau> to use more of them
    ac-lms, 1,400 rows: AC-LMS, may read only <max_rows> rows, so τ is lowered to <tau> to use more of them
