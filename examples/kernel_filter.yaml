# Runs the classes in kernel_filter.py, which lies beside this file. A config like this one runs code.
# In every run the uniform filter keeps the share that the censored one kept, so their dictionaries are as large.
# Both are tuned. No predictor can do better than the noise's variance, 0.01.
title: Kernel LMS on a nonlinear system
seed: 1
runs: 10
tune_runs: 3
data: {generator: "kernel_filter:SaturatingChannel", rows: 3000, sigma: 0.1, held_out: 1000}
algorithms:
  - name: "kernel_filter:CensoredKernelLMS"
    label: Censored dictionary
    tune: &choices {step: [0.15, 0.3, 0.5, 0.8, 1.2], width: [0.8, 1.1, 1.5, 2.1, 3]}
  - name: "kernel_filter:UniformKernelLMS"
    label: Uniform dictionary
    match_keep: Censored dictionary
    tune: *choices
  - {name: ls, label: Linear least squares}
sweep:
  tau: [1, 1.5, 2, 3, 4]
metric: held_out_mse
plot: {x: kept, x_label: Share of the rows in the dictionary}
