"""AC optimal power flow by rank-constrained semidefinite programming."""
