# The parameters of dvc.yaml, the paper's Section 3. docs/reproducing.md explains them.
solver: native # native, clarabel, scs, cvxpy
tracking: true # log the runs to MLflow
mu: 1.0e+10 # of the algorithm as printed, for every case

# The tolerances are the paper's.
cases:
  polish2383wp: { eps_tol: 1.0e-6, max_iterations: 100 }
  polish2736sp: { eps_tol: 1.0e-5, max_iterations: 100 }
  polish2737sop: { eps_tol: 1.0e-5, max_iterations: 100 }
  polish2746wop: { eps_tol: 1.0e-5, max_iterations: 100 }
  polish2746wp: { eps_tol: 1.0e-5, max_iterations: 100 }
  polish3012wp: { eps_tol: 1.0e-5, max_iterations: 100 }
  polish3120sp: { eps_tol: 1.0e-5, max_iterations: 100 }

# The cases on which the paper weighted some bags by hand: experiments/reference/polish_factors.csv.
by_hand: [polish2383wp, polish3120sp]

# The printed algorithm on other orders of elimination. The seed breaks a rule's ties.
orders:
  polish2383wp:
    - { rule: min_fill, seed: 1 }
    - { rule: min_fill, seed: 2 }
    - { rule: min_degree, seed: 1 }
    - { rule: min_degree, seed: 2 }

# Each value is one more run of the printed algorithm, with only that setting changed.
sweep:
  max_iterations: 30
  cases:
    polish2383wp: { mu: [1.0e+6, 1.0e+8, 1.0e+12, 1.0e+14], eps_tol: [1.0e-4, 1.0e-5] }
    polish3012wp: { mu: [1.0e+6, 1.0e+8, 1.0e+12, 1.0e+14], eps_tol: [1.0e-4, 1.0e-6] }
    polish3120sp: { mu: [1.0e+6, 1.0e+8, 1.0e+12, 1.0e+14], eps_tol: [1.0e-4, 1.0e-6] }
    polish2736sp: { mu: [1.0e+14], eps_tol: [] }
    polish2737sop: { mu: [1.0e+14], eps_tol: [] }
    polish2746wop: { mu: [1.0e+14], eps_tol: [] }
    polish2746wp: { mu: [1.0e+14], eps_tol: [] }
