# The figures that `censorctl reproduce` runs and the claims that it checks. docs/results.md explains the keys.
# Each cause was tested by the experiment of causes.py that its comment names.
title: Online censoring for large-scale regressions, reproduced
note: >-
  The paper is "Online Censoring for Large-Scale Regressions with Application to Streaming Big Data" by
  Berberidis, Kekatos and Giannakis; the claims are in our words. Each bound follows from the wording.
  "Better" is an error ratio below 1. "Close" and "little" are within a factor of 1.25, and "markedly" is beyond it.
  A probability is "about right" within 0.05. An estimate is "reliable" within a tenth of the parameter's length.
  Where a claim holds over only part of its range, it is split at a point chosen from the results, and both
  parts are shown.
combined:
  - name: figure_1
    title: Figure 1
    columns: 1
    panels:
      nac_probability_tau: p = 100, K = 200
      nac_probability_k: p = 100, τ = 1
  - name: figure_3
    title: Figure 3
    columns: 1
    panels:
      samle1_tau: First-order SA-MLE
      samle2_tau: Second-order SA-MLE
  - name: figure_5
    title: Figure 5
    columns: 1
    panels:
      acrls_tdist: Student-t rows, 1 degree of freedom
      acrls_t3: Student-t rows, 3 degrees of freedom
      acrls_gaussian: Gaussian rows
sections:
  - title: The paper's figures
    note: All eleven panels at the paper's sizes, and Figure 6 with a second choice of target.
    figures:
      - config: nac_probability_tau
        title: Figure 1a
        quick: 20
        claims:
          - id: formula-matches-simulation
            text: The closed-form censoring probability is about right at every threshold, for p = 100 and K = 200.
            of: nac_paper
            to: simulation
            compare: difference
            equal: x
            at_least: -0.05
            at_most: 0.05
            expected: fails
            cause: &leverage >-  # mean_leverage
              The formula takes a new row's mean leverage to be p/K = 0.5. Measured, it is 1.01, which is
              p/(K - p - 1). With that in its place the formula gives 0.519 at τ = 1, and a simulation 0.523.
          - id: exact-formula-matches-simulation
            text: The exact finite-K probability, which is our correction, is about right at every threshold.
            ours: true
            of: nac_exact
            to: simulation
            compare: difference
            equal: x
            at_least: -0.05
            at_most: 0.05
            expected: holds
      - config: nac_probability_k
        title: Figure 1b
        quick: 20
        claims:
          - id: formula-reliable-from-k-200
            text: The closed-form probability is about right with as few as 200 warm-up rows.
            of: nac_paper
            to: simulation
            compare: difference
            x: [200, null]
            at_least: -0.05
            at_most: 0.05
            expected: fails
            cause: *leverage
          - id: formula-reliable-for-large-k
            text: The closed-form probability is about right once K is large, here four times p or more.
            of: nac_paper
            to: simulation
            compare: difference
            x: [400, null]
            at_least: -0.05
            at_most: 0.05
            expected: holds
      - config: samle_crlb
        title: Figure 2
        quick: 40
        claims:
          - id: tau-1.5-censors-75-percent
            text: A threshold of 1.5 censors about 75% of the rows, and so keeps 25%.
            of: sa-mle2
            quantity: kept
            x: 5000
            at_least: 0.2
            at_most: 0.3
            expected: fails
            cause: >-  # mean_leverage
              The closed form gives 76% here, since it understates the mean leverage at K = 50 and p = 30. With
              the true one it gives 65%, and a simulation 66%. A simulated threshold of 1.85 censors 76%.
          - id: second-order-converges-faster
            text: Early in the stream, from row 100 to 500, second-order SA-MLE is markedly better than first-order.
            of: sa-mle2
            to: sa-mle
            x: [100, 500]
            at_most: 0.8
            expected: holds
          - id: second-order-stays-far-ahead
            text: Second-order SA-MLE stays markedly better than first-order to the end of the stream.
            of: sa-mle2
            to: sa-mle
            x: [500, null]
            at_most: 0.8
            expected: fails
            cause: >-  # white_rows
              These regressors are uncorrelated, so one step size suits every direction and first order catches
              up. With a correlation of 0.9 between neighbours, second order ends with 0.013 times its MSE.
          - id: second-order-near-crlb
            text: From row 500 on, one pass of second-order SA-MLE is close to the Cramér-Rao bound.
            of: sa-mle2
            to: crlb
            x: [500, null]
            at_least: 0.8
            at_most: 1.25
            expected: holds
      - config: samle1_tau
        title: Figure 3a
        quick: 30
        claims:
          - id: first-order-half-costs-little
            text: Censoring half the rows costs first-order SA-MLE little by the end of the stream.
            of: tau = 1.07
            to: tau = 0
            x: 5000
            at_most: 1.25
            expected: holds
          - id: first-order-reliable-at-95-percent
            text: With 95% of the rows censored, first-order SA-MLE still ends with a reliable estimate.
            of: tau = 3.2
            x: 5000
            at_most: 0.3  # A hundredth of the mean squared length of the parameter, 30.
            expected: holds
      - config: samle2_tau
        title: Figure 3b
        quick: 30
        claims:
          - id: second-order-half-costs-little
            text: Censoring half the rows costs second-order SA-MLE little by the end of the stream.
            of: tau = 1.07
            to: tau = 0
            x: 5000
            at_most: 1.25
            expected: holds
          - id: second-order-reliable-at-95-percent
            text: With 95% of the rows censored, second-order SA-MLE still ends with a reliable estimate.
            of: tau = 3.2
            x: 5000
            at_most: 0.3
            expected: holds
      - config: aclms_kaczmarz
        title: Figure 4
        quick: 8
        claims:
          - id: aclms-beats-kaczmarz
            text: Once ten rows a feature have been used, AC-LMS is better than Kaczmarz for the same rows used.
            of: ac-lms
            to: kaczmarz
            x: [1000, null]
            at_most: 1
            expected: holds
          - id: aclms-beats-kaczmarz-from-the-start
            text: AC-LMS is also better than Kaczmarz when fewer rows than that are used.
            of: ac-lms
            to: kaczmarz
            x: [100, 1000]
            at_most: 1
            expected: fails
            cause: >-  # lms_step
              The paper gives no step, and our 0.005 is half as long as Kaczmarz's. With 0.01, AC-LMS leads after
              100, 200 and 400 rows, but is no better than Kaczmarz after 1,000.
          - id: aclms-3000-rows-keeps-up
            text: Allowed to read only 3,000 rows, AC-LMS is still close to Kaczmarz or better after 1,000 used.
            of: ac-lms, 3,000 rows
            to: kaczmarz
            x: [1000, null]
            at_most: 1.25
            expected: holds
          - id: aclms-1400-rows-keeps-up
            text: Allowed to read only 1,400 rows, AC-LMS is still close to Kaczmarz or better after 1,000 used.
            of: ac-lms, 1,400 rows
            to: kaczmarz
            x: [1000, null]
            at_most: 1.25
            expected: holds
      - config: acrls_tdist
        title: Figure 5a
        quick: 5
        claims:
          - id: t1-acrls-beats-hadamard
            text: On rows of very uneven leverage, AC-RLS is better than Hadamard LS at every keep.
            of: ac-rls
            to: hadamard-ls
            at_most: 1
            expected: holds
          - id: t1-hadamard-beats-uniform
            text: On those rows, Hadamard LS is markedly better than uniform sampling.
            of: hadamard-ls
            to: uniform-ls
            at_most: 0.8
            expected: holds
      - config: acrls_t3
        title: Figure 5b
        quick: 5
        claims:
          - id: t3-acrls-beats-hadamard
            text: On rows of moderately uneven leverage, AC-RLS is markedly better than Hadamard LS at every keep.
            of: ac-rls
            to: hadamard-ls
            at_most: 0.8
            expected: holds
          - id: t3-acrls-beats-uniform
            text: On those rows, AC-RLS is markedly better than uniform sampling at every keep.
            of: ac-rls
            to: uniform-ls
            at_most: 0.8
            expected: holds
          - id: t3-gap-closes
            text: >-
              The gap between the two sketches narrows, so that uniform sampling has the same order of error as
              Hadamard LS: less than half a decade more.
            of: uniform-ls
            to: hadamard-ls
            at_most: 3.16
            expected: holds
          - id: t3-harder-for-acrls
            text: AC-RLS has a higher error on these rows than on those of Figure 5a.
            of: ac-rls
            to: ac-rls
            to_config: acrls_tdist
            x: [0.1, null]
            at_least: 1
            expected: holds
          - id: t3-harder-for-hadamard
            text: Hadamard LS has a higher error on these rows than on those of Figure 5a.
            of: hadamard-ls
            to: hadamard-ls
            to_config: acrls_tdist
            x: [0.1, null]
            at_least: 1
            expected: holds
          - id: t3-harder-for-uniform
            text: Uniform sampling has a higher error on these rows than on those of Figure 5a.
            of: uniform-ls
            to: uniform-ls
            to_config: acrls_tdist
            x: [0.1, null]
            at_least: 1
            expected: holds
      - config: acrls_gaussian
        title: Figure 5c
        quick: 5
        claims:
          - id: gaussian-acrls-beats-hadamard
            text: On Gaussian rows, AC-RLS is better than Hadamard LS at every keep.
            of: ac-rls
            to: hadamard-ls
            at_most: 1
            expected: holds
          - id: gaussian-acrls-beats-uniform
            text: On Gaussian rows, AC-RLS is better than uniform sampling at every keep.
            of: ac-rls
            to: uniform-ls
            at_most: 1
            expected: holds
          - id: gaussian-preconditioning-gains-nothing
            text: On Gaussian rows, the Hadamard transform brings no marked gain over uniform sampling.
            of: hadamard-ls
            to: uniform-ls
            at_least: 0.8
            expected: holds
          - id: offline-rule-meets-its-target
            text: The offline threshold rule keeps close to the fraction that it is asked for, from 0.1 up.
            of: ac-rls
            quantity: kept_over_target
            x: [0.1, null]
            at_least: 0.8
            at_most: 1.25
            expected: holds
      - config: acrls_protein
        title: Figure 6
        quick: 12
        claims:
          - id: protein-crossover
            text: On the protein data, AC-RLS is better than Hadamard LS from a keep of 0.25 up.
            of: ac-rls
            to: hadamard-ls
            kept: [0.25, null]
            at_most: 1
            min_runs: 10
            expected: fails
            cause: >-  # asymmetric_residuals
              At a given x the residuals are skewed, so leaving out the small ones moves the solution, and
              AC-RLS gets ahead only near a keep of 0.8. With the same residuals given random signs it is ahead at
              a keep of 0.25, by 0.0018 against 0.0039.
          - id: protein-sketch-wins-at-small-keep
            text: At a very small keep, 0.1 or less, Hadamard LS has the lower mean error.
            of: ac-rls
            to: hadamard-ls
            kept: [null, 0.1]
            at_least: 1
            min_runs: 10
            expected: fails
            cause: >-  # smallest_keep
              It does at a keep of 0.07, but not at 0.009. The order of the rows is not why: over 50 shuffled orders
              AC-RLS wins too, by 0.008 against 0.13. The measure is: on these raw columns it sees little but the
              coefficient of F3, which AC-RLS has within 6% there. Measured on the fitted values instead, its
              squared error is 23 times the sketch's.
          - id: protein-sketch-varies-widely
            text: At a very small keep the sketch's error is very uncertain, with a deviation above half its mean.
            of: hadamard-ls
            quantity: spread
            kept: [null, 0.1]
            at_least: 0.5
            min_runs: 20
            expected: holds
          - id: protein-acrls-is-deterministic
            text: AC-RLS gives the same result in every run.
            of: ac-rls
            quantity: spread
            at_most: 0
            expected: holds
      - config: acrls_protein_f9
        title: Figure 6, target F9
        quick: 10
        claims:
          - id: protein-f9-crossover
            text: With the last column as the target, AC-RLS is better than Hadamard LS from a keep of 0.25 up.
            of: ac-rls
            to: hadamard-ls
            kept: [0.25, null]
            at_most: 1
            min_runs: 10
            expected: fails
            cause: >-  # asymmetric_residuals
              These residuals are skewed too, and the curves cross only near a keep of 0.4. With random
              signs on them, AC-RLS has 0.3 times the sketch's error at a keep of 0.26.
          - id: protein-f9-sketch-wins-at-small-keep
            text: With that target and a very small keep, 0.1 or less, Hadamard LS has the lower mean error.
            of: ac-rls
            to: hadamard-ls
            kept: [null, 0.1]
            at_least: 1
            min_runs: 10
            expected: holds
      - config: robust_acrls
        title: Figure 7
        quick: 20
        claims:
          - id: outliers-undermine-acrls
            text: With outliers and a very small keep, below the outliers' 5%, AC-RLS is worse than Hadamard LS.
            of: ac-rls
            to: hadamard-ls
            kept: [null, 0.05]
            at_least: 1
            expected: holds
          - id: robust-best-everywhere
            text: Robust AC-RLS is better than Hadamard LS over the whole range of keep.
            of: rac-rls
            to: hadamard-ls
            at_most: 1
            expected: fails
            cause: >-  # outliers_use_the_budget
              Outliers use up the budget: at a keep of 0.04 they are 60% of the kept rows. With them taken out of
              the data, and no more rows kept, its error falls from 0.10 to 0.013; the sketch has 0.048.
          - id: robust-beats-hadamard-from-0.1
            text: From a keep of 0.1 up, robust AC-RLS is better than Hadamard LS.
            of: rac-rls
            to: hadamard-ls
            kept: [0.1, null]
            at_most: 1
            expected: holds
          - id: robust-beats-plain
            text: Robust AC-RLS is better than plain AC-RLS over the whole range of keep.
            of: rac-rls
            to: ac-rls
            at_most: 1
            expected: holds

  - title: The paper's theory
    note: The three propositions over simulation, and the robust first-order method, none of which the paper draws.
    figures:
      - config: samle_regret
        title: Proposition 1
        quick: 3
        claims:
          - id: regret-within-bound
            text: With the prescribed step, the regret of SA-MLE stays below the bound.
            of: sa-mle
            to: regret_bound
            at_most: 1
            expected: holds
      - config: aclms_bound_diminishing
        title: Proposition 2a
        quick: 10
        claims:
          - id: aclms-diminishing-within-bound
            text: With a diminishing step, the MSE of AC-LMS stays below the bound.
            of: ac-lms
            to: lms_diminishing_bound
            at_most: 1
            expected: holds
      - config: aclms_bound_constant
        title: Proposition 2b
        quick: 8
        claims:
          - id: aclms-constant-within-bound
            text: With a small constant step, the MSE of AC-LMS stays below the bound.
            of: ac-lms
            to: lms_constant_bound
            at_most: 1
            expected: holds
      - config: acrls_bounds
        title: Proposition 3
        quick: 20
        claims:
          - id: acrls-below-upper-bound
            text: From some row on, here 1,000, the MSE of AC-RLS is below that of a random 2Q(τ) of the rows.
            of: ac-rls
            to: rls_upper_bound
            x: [1000, null]
            at_most: 1
            expected: holds
          - id: acrls-above-lower-bound
            text: The MSE of AC-RLS is above that of least squares on all rows.
            of: ac-rls
            to: rls_lower_bound
            at_least: 1
            expected: holds
      - config: robust_aclms
        title: Robust AC-LMS
        quick: 20
        claims:
          - id: robust-lms-beats-plain
            text: On the data of Figure 7, robust AC-LMS is better than plain AC-LMS at every keep.
            of: rac-lms
            to: ac-lms
            at_most: 1
            expected: holds

  - title: Beyond the paper
    ours: true
    note: >-
      These methods and targets are censorctl's own, and the paper claims nothing about them. corrected-ls reads
      every row, so it saves arithmetic and not data.
    figures:
      - config: efficient_limit
        title: Information limit
        quick: 10
        claims:
          - id: efficient-reaches-limit
            text: Given only the keep, efficient-ac-rls has an MSE within 15% of the limit 1/I(τ).
            of: efficient-ac-rls
            to: limit
            at_most: 1.15
            expected: holds
          - id: efficient-meets-budget
            text: The realised keep of efficient-ac-rls is within 2% of the target.
            of: efficient-ac-rls
            quantity: kept_over_target
            at_least: 0.98
            at_most: 1.02
            expected: holds
      - config: efficient_gaussian
        title: Efficient, Gaussian
        quick: 0
        claims:
          - id: efficient-gains-on-gaussian
            text: On the data of Figure 5c at keep 0.1, efficient-ac-rls has an MSE at least 1.25 times below AC-RLS.
            of: efficient-ac-rls
            to: ac-rls
            x: 0.1
            at_most: 0.8
            expected: holds
          - &never_behind
            id: efficient-never-behind-gaussian
            text: On the data of Figure 5c, from keep 0.1 up, efficient-ac-rls is never more than 10% above AC-RLS.
            of: efficient-ac-rls
            to: ac-rls
            x: [0.1, null]
            at_most: 1.1
            expected: holds
          - id: event-kf-beats-acrls
            text: On Gaussian rows, at O(p²) for every row, the event-triggered Kalman filter is better than AC-RLS.
            of: event-kf
            to: ac-rls
            x: [0.1, null]
            at_most: 1
            expected: holds
      - config: efficient_t3
        title: Efficient, t with 3
        quick: 0
        claims:
          - <<: *never_behind
            id: efficient-never-behind-t3
            text: On the data of Figure 5b, from keep 0.1 up, efficient-ac-rls is never more than 10% above AC-RLS.
      - config: efficient_tdist
        title: Efficient, t with 1
        quick: 0
        claims:
          - <<: *never_behind
            id: efficient-never-behind-t1
            text: On the data of Figure 5a, from keep 0.1 up, efficient-ac-rls is never more than 10% above AC-RLS.
          - id: event-kf-beats-acrls-on-heavy-tails
            text: The event-triggered Kalman filter is better than AC-RLS on these heavy tails too.
            of: event-kf
            to: ac-rls
            x: [0.1, null]
            at_most: 1
            expected: fails
            cause: >-  # censored_large_rows
              It divides each innovation by its predicted spread, so of the 300 largest rows it keeps 13%, as of
              any others, where AC-RLS keeps 69%. Made to keep those, at the same keep, it is ahead of AC-RLS.
      - config: weighted_skewed
        title: Skewed noise
        quick: 20
        claims:
          - &unbiased
            id: weighted-unbiased-under-skew
            text: Under skewed noise, ten times the rows give weighted-ac-rls close to a tenth of the MSE.
            of: weighted-ac-rls
            to: weighted-ac-rls
            x: 100_000
            to_x: 10_000
            at_most: 0.125
            expected: holds
          - id: acrls-biased-under-skew
            text: The same rows do not even halve the MSE of AC-RLS, which is biased.
            of: ac-rls
            to: ac-rls
            x: 100_000
            to_x: 10_000
            at_least: 0.5
            expected: holds
      - config: weighted_uneven_noise
        title: Uneven noise
        quick: 0
        claims:
          - <<: *unbiased
            id: weighted-unbiased-under-uneven-noise
            text: When the noise depends on x, ten times the rows give weighted-ac-rls close to a tenth of the MSE.
      - config: weighted_protein
        title: Weighted, protein
        quick: 0
        claims:
          - id: weighted-halves-hadamard
            text: On the protein data, at keep 0.1 to 0.5, weighted-ac-rls has at most half the error of Hadamard LS.
            of: weighted-ac-rls
            to: hadamard-ls
            at_most: 0.5
            min_runs: 30
            expected: holds
      - config: corrected_300
        title: Corrected, p = 300
        quick: 0
        claims:
          - &near_ls
            id: corrected-near-ls-300
            text: At 200,000 × 300 and keep 0.1, corrected-ls has at most 1.25 times the MSE of least squares.
            of: corrected-ls
            to: ls
            x: 0.1
            at_most: 1.25
            expected: holds
      - config: corrected_1000
        title: Corrected, p = 1,000
        quick: 0
        claims:
          - <<: *near_ls
            id: corrected-near-ls-1000
            text: At 200,000 × 1,000 and keep 0.1, corrected-ls has at most 1.25 times the MSE of least squares.
      - config: corrected_protein
        title: Corrected, protein
        quick: 0
        claims:
          - id: corrected-far-below-hadamard
            text: On the protein data at keep 0.25, the error of corrected-ls is at least 50 times below Hadamard LS.
            of: corrected-ls
            to: hadamard-ls
            x: 0.25
            at_most: 0.02
            min_runs: 10
            expected: holds
      - config: corrected_tdist
        title: Corrected, heavy tails
        quick: 0
        claims:
          - id: corrected-does-not-diverge
            text: On heavy tails, at any budget, corrected-ls does not diverge, and is better than Hadamard LS.
            of: corrected-ls
            to: hadamard-ls
            equal: x  # The sketch matches its keep in every run.
            at_most: 1
            expected: holds
          - id: corrected-spends-more
            text: Given fewer rows than features, corrected-ls spends at least as many rows as there are features.
            of: corrected-ls
            quantity: kept
            x: 0.01
            at_least: 0.03
            expected: holds
      - config: huber_outliers
        title: Huber's loss
        quick: 0
        claims:
          - id: huber-corrected-beats-hadamard
            text: >-
              With Huber's loss, corrected-ls is better than Hadamard LS over the whole range of Figure 7, where
              robust AC-RLS is not.
            of: corrected-ls
            to: Hadamard at corrected's keep
            equal: x  # The sketch matches its keep in every run.
            at_most: 1
            expected: holds
          - id: huber-weighted-beats-hadamard
            text: With Huber's loss, weighted-ac-rls is better than Hadamard LS over that whole range too.
            of: weighted-ac-rls
            to: Hadamard at weighted's keep
            equal: x
            at_most: 1
            expected: holds
      - config: baselines
        title: Stronger baselines
        quick: 0
        claims:
          - id: leverage-beats-uniform
            text: On rows of uneven leverage, sampling by leverage is better than uniform sampling.
            of: leverage-ls
            to: uniform-ls
            at_most: 1
            expected: holds
          - id: acrls-beats-countsketch
            text: AC-RLS is better than CountSketch.
            of: ac-rls
            to: countsketch-ls
            at_most: 1
            expected: holds
          - id: acrls-beats-leverage
            text: AC-RLS is better than sampling by leverage.
            of: ac-rls
            to: leverage-ls
            at_most: 1
            expected: holds
          - id: acrls-beats-sm-nlms
            text: AC-RLS is better than the set-membership filter.
            of: sm-nlms
            to: ac-rls
            kept: [null, 0.5]
            at_least: 1
            expected: holds
      - config: tracking_change
        title: Abrupt change
        quick: 0
        claims:
          - &recovers
            id: acrls-recovers
            text: With forgetting, AC-RLS is back within twice its earlier MSE 10,000 rows after an abrupt change.
            of: ac-rls, forgetting
            to: ac-rls, forgetting
            x: [30_000, null]
            to_x: 20_000
            at_most: 2
            expected: holds
          - <<: *recovers
            id: efficient-recovers
            text: With forgetting, efficient-ac-rls is back within twice its earlier MSE after as many rows.
            of: efficient-ac-rls, forgetting
            to: efficient-ac-rls, forgetting
          - <<: *recovers
            id: weighted-recovers
            text: With forgetting, weighted-ac-rls is back within twice its earlier MSE after as many rows.
            of: weighted-ac-rls, forgetting
            to: weighted-ac-rls, forgetting
      - config: tracking_walk
        title: Random walk
        quick: 0
        claims:
          - id: forgetting-tracks-a-walk
            text: When the parameter wanders, forgetting makes AC-RLS markedly better from row 20,000 on.
            of: ac-rls, forgetting
            to: ac-rls, no forgetting
            x: [20_000, null]
            at_most: 0.8
            expected: holds
      - config: tracking_idle
        title: Idle rows
        quick: 0
        claims:
          - &no_blow_up
            id: acrls-survives-idle-rows
            text: >-
              A million zero rows and a million poorly exciting ones do not make AC-RLS with forgetting blow up:
              at no time is its estimate worse than none.
            of: ac-rls, forgetting
            at_most: 10  # The MSE of an estimate of 0.
            expected: holds
          - <<: *no_blow_up
            id: efficient-survives-idle-rows
            text: The idle rows never make efficient-ac-rls with forgetting worse than no estimate.
            of: efficient-ac-rls, forgetting
          - <<: *no_blow_up
            id: weighted-survives-idle-rows
            text: The idle rows never make weighted-ac-rls with forgetting worse than no estimate.
            of: weighted-ac-rls, forgetting
          - id: no-burst-after-idle-rows
            text: The estimate of AC-RLS stays reliable even in the first rows after an idle stretch.
            of: ac-rls, forgetting
            at_most: 0.1  # A hundredth of the mean squared length of the parameter, 10.
            expected: fails
            cause: >-  # forgotten_while_idle
              What was learnt has been forgotten, and the old estimate lasts only until a few rows are kept again.
              100 rows after an idle stretch the MSE is about 0.3, as it is for a new filter on the same rows.
              Without forgetting it stays at 0.005.
          - id: reliable-soon-after-idle-rows
            text: The estimate of AC-RLS is reliable again 1,000 rows after the idle rows end.
            of: ac-rls, forgetting
            x: [2_101_000, null]
            at_most: 0.1
            expected: holds
      - config: error_vs_time
        title: Error against time
        quick: 0

  - title: Adaptive filters, moving states and links
    ours: true
    figures:
      - config: state_space
        title: A moving state
        quick: 0
        claims:
          - id: event-kf-near-full
            text: At keep 0.1, event-kf has at most 1.6 times the MSE of the Kalman filter on all rows.
            of: event-kf
            to: all rows
            x: 0.1
            at_most: 1.6
            min_runs: 20
            expected: holds
          - id: uniform-kf-far-from-full
            text: A uniform tenth of the rows has at least 3 times that MSE.
            of: uniform
            to: all rows
            x: 0.1
            at_least: 3
            min_runs: 20
            expected: holds
          - id: silence-helps
            text: Up to keep 0.25, learning from silent rows makes event-kf at least 5% better than ac-kf.
            of: event-kf
            to: ac-kf
            x: [null, 0.25]
            at_most: 0.95
            expected: holds
          - id: kf-meets-riccati
            text: The filter on all rows is within 5% of the Riccati equation's steady state.
            of: all rows
            to: riccati
            equal: x
            at_least: 0.95
            at_most: 1.05
            min_runs: 20
            expected: holds
          - id: event-kf-meets-riccati
            text: event-kf is within 10% of the steady state with the share I(τ) of the information.
            of: event-kf
            to: riccati_limit
            equal: x
            at_least: 0.9
            at_most: 1.1
            min_runs: 20
            expected: holds
      - config: air
        title: Drifting air sensors
        quick: 0
        claims:
          - id: air-holds-keep
            text: Though the model is wrong, event-kf keeps a tenth of the rows within 10%, for all four gases.
            of: event-kf
            quantity: kept
            at_least: 0.09
            at_most: 0.11
            expected: holds
          - id: air-beats-uniform
            text: For all four gases, event-kf predicts the next hour better than a uniform tenth does.
            of: event-kf
            to: uniform
            at_most: 1
            min_runs: 10
            expected: holds
          - id: air-beats-fixed
            text: With a tenth of the rows, it also predicts better than a fixed θ that learns from all of them.
            of: event-kf
            to: fixed
            at_most: 1
            expected: holds
      - config: amplifier
        title: A measured power amplifier
        quick: 0
        claims:
          - id: amplifier-ac-rls-level
            text: Up to τ = 2, where it updates on 2% of the samples, AC-RLS has at most 1.05 times the error of RLS.
            of: ac-rls
            to: rls
            x: [null, 2]
            at_most: 1.05
            expected: holds
          - id: amplifier-ac-rls-beats-sm-ap
            text: At τ = 2, AC-RLS has a lower error than SM-AP of order 64, which updates more often.
            of: ac-rls
            to: "SM-AP, order 64"
            equal: x
            x: 2
            at_most: 1
            expected: holds
          - id: amplifier-sm-ap-beats-rls
            text: At τ = 0.5, SM-AP of order 2 predicts the next sample better than RLS on every sample does.
            of: "SM-AP, order 2"
            to: rls
            x: 0.5
            at_most: 1
            expected: holds
      - config: selective_filters
        title: Data-selective filters
        quick: 0
        claims:
          - id: sm-ap-bursts-after-a-flip
            text: In the 50 rows after the flip, SM-AP updates on at least half of the rows.
            of: sm-ap
            metric: update_rate
            x: 2550
            at_least: 0.5
            expected: holds
          - id: sm-nlms-level-with-nlms
            text: In the steady state, SM-NLMS predicts about as well as NLMS, or better.
            of: sm-nlms
            to: nlms
            x: [4500, null]
            at_most: 1.25
            expected: holds
          - id: sm-nlms-updates-rarely
            text: It then updates on at most a tenth of the rows.
            of: sm-nlms
            metric: update_rate
            x: [4500, null]
            at_most: 0.1
            expected: holds
      - config: bytes_moving
        title: Bytes, 10 moving numbers
        quick: 0
        claims:
          - id: event-kf-beats-uniform-per-byte
            text: For as many rows sent, event-kf has a markedly lower error at the receiver than a uniform sample.
            of: event-kf
            to: Uniform sample
            equal: x
            at_most: 0.8
            expected: holds
          - &estimates_win
            id: estimates-win-on-a-narrow-state
            text: With 10 columns, a sensor that sends its own estimate has a lower error than event-kf.
            of: Sensor's own estimate
            to: event-kf
            equal: x
            at_most: 1
            expected: holds
          - <<: *estimates_win
            id: estimates-cost-less-on-a-narrow-state
            text: It also sends fewer bytes.
            metric: bytes_sent
      - config: bytes_wide
        title: Bytes, 100 moving numbers
        quick: 0
        claims:
          - &censoring_wins
            id: event-kf-wins-on-a-wide-state
            text: With 100 columns, event-kf at keep 0.1 has a lower error than that sensor at the budget 0.2.
            of: event-kf
            to: Sensor's own estimate
            x: 0.1
            to_x: 0.2
            at_most: 1
            expected: holds
          - <<: *censoring_wins
            id: event-kf-costs-less-on-a-wide-state
            text: It also sends markedly fewer bytes.
            metric: bytes_sent
            at_most: 0.8
      - config: bytes_fixed
        title: Bytes, a fixed parameter
        quick: 0
        claims:
          - <<: *estimates_win
            id: estimates-win-on-a-fixed-parameter
            text: For a fixed θ, a sensor that sends its own estimate has a lower error than event-kf at every keep.
          - <<: *estimates_win
            id: estimates-cost-less-on-a-fixed-parameter
            text: It also sends fewer bytes.
            metric: bytes_sent
