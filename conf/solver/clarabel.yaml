# Clarabel, a general interior-point solver.
backend: clarabel
