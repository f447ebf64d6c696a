# The parameters of dvc.yaml, the paper's Section 3. docs/reproducing.md explains them.
solver: native # native, clarabel, scs, cvxpy
tracking: true # log each run to MLflow

# A stage for each. The tolerances are the paper's; a number for mu gives the algorithm as printed.
cases:
  polish2383wp: { eps_tol: 1.0e-6, mu: auto, max_iterations: 50 }
  polish2736sp: { eps_tol: 1.0e-5, mu: auto, max_iterations: 50 }
  polish2737sop: { eps_tol: 1.0e-5, mu: auto, max_iterations: 50 }
  polish2746wop: { eps_tol: 1.0e-5, mu: auto, max_iterations: 50 }
  polish2746wp: { eps_tol: 1.0e-5, mu: auto, max_iterations: 50 }
  polish3012wp: { eps_tol: 1.0e-5, mu: auto, max_iterations: 50 }
  polish3120sp: { eps_tol: 1.0e-5, mu: auto, max_iterations: 50 }
