# Any SDP solver that CVXPY finds, chosen with solver.name; Clarabel if none is.
backend: cvxpy
