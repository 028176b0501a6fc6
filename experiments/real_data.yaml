# The leaderboard: `censorctl reproduce --claims real_data`. docs/results.md explains the keys.
title: Real data
folder: real_data
note: >-
  Each method is asked to keep a tenth of the rows; the share that it really kept is shown beside its result.
  Its excess is the squared distance of its predictions from those of least
  squares on all rows, over least squares' own statistical error. An excess of 1 therefore doubles that error, and a
  uniform sample of tame rows has about 9. corrected-ls and weighted-ac-rls read every row,
  and up to 64 columns one-pass corrected-ls is exact, whatever it keeps.
combined:
  - name: leaderboard
    title: Seven public data sets, keep 0.1
    summary: true
    columns: 1
    plot: {width: 8.5, height: 2.6}
    panels: {real_file_order: In file order, real_shuffled: Shuffled}
sections:
  - title: The leaderboard
    ours: true
    figures:
      - config: real_file_order
        title: In file order
        rank: true
        claims:
          - &corrected
            id: corrected-near-ls
            text: On all seven sets, corrected-ls has an excess of at most 0.1.
            of: corrected-ls
            at_most: 0.1
            expected: holds
          - &one_pass
            id: one-pass-near-ls
            text: In one pass, corrected-ls has an excess of at most 2 on all seven.
            of: corrected-ls, one pass
            at_most: 2
            expected: holds
          - &narrow
            id: weighted-near-ls-narrow
            text: On the three narrow sets, weighted-ac-rls has an excess of at most 2.
            of: weighted-ac-rls
            x: [protein, bike, wine]
            at_most: 2
            expected: holds
          - &wide
            id: weighted-near-ls-wide
            text: On fashion and the echo, weighted-ac-rls has an excess of at most 3.
            of: weighted-ac-rls
            x: [fashion, echo]
            at_most: 3
            expected: holds
          - &budget
            id: weighted-on-budget
            text: On the six sets where a tenth is five rows for each column or more, weighted-ac-rls keeps that within 10%.
            of: weighted-ac-rls
            quantity: kept
            x: &six [protein, bike, wine, blog, fashion, echo]
            at_least: 0.09
            at_most: 0.11
            expected: holds
          - &osmac
            id: weighted-beats-osmac
            text: On those six but blog, weighted-ac-rls is better than two-step optimal subsampling.
            of: weighted-ac-rls
            to: osmac-ls
            x: [protein, bike, wine, fashion, echo]
            at_most: 1
            expected: holds
          - &iboss
            id: weighted-beats-iboss
            text: On those six, weighted-ac-rls is better than choosing each column's extreme rows.
            of: weighted-ac-rls
            to: iboss-ls
            x: *six
            at_most: 1
            expected: holds
          - &biased
            id: threshold-worse-than-uniform
            text: On protein and bike, the paper's AC-RLS is worse than a uniform sample.
            of: ac-rls
            to: uniform-ls
            x: [protein, bike]
            at_least: 1
            expected: holds
      - config: real_blog
        title: Blog in file order, with more runs
        claims:
          - id: weighted-near-ls-blog
            text: On blog too, where five runs cannot tell, weighted-ac-rls has an excess of at most 3.
            of: weighted-ac-rls
            at_most: 3
            expected: holds
          - id: weighted-beats-osmac-blog
            text: On blog too, weighted-ac-rls is better than two-step optimal subsampling.
            of: weighted-ac-rls
            to: osmac-ls
            equal: x
            at_most: 1
            expected: fails
            cause: >-
              It meets the rows in the file's order, while OSMAC draws from the whole table. On the same rows
              shuffled its excess is a tenth as large, and a sixth of OSMAC's.
      - config: real_shuffled
        title: Shuffled
        rank: true
        claims:
          - {<<: *corrected, id: corrected-near-ls-shuffled}
          - {<<: *one_pass, id: one-pass-near-ls-shuffled}
          - {<<: *narrow, id: weighted-near-ls-narrow-shuffled}
          - <<: *wide
            id: weighted-near-ls-wide-shuffled
            text: On blog, fashion and the echo, weighted-ac-rls has an excess of at most 3.
            x: [blog, fashion, echo]
          - {<<: *budget, id: weighted-on-budget-shuffled}
          - <<: *osmac
            id: weighted-beats-osmac-shuffled
            text: On those six, weighted-ac-rls is better than two-step optimal subsampling.
            x: *six
          - {<<: *iboss, id: weighted-beats-iboss-shuffled}
          - {<<: *biased, id: threshold-worse-than-uniform-shuffled}
