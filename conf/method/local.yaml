# Ipopt alone, the baseline: an operating point, and no bound.
name: local
