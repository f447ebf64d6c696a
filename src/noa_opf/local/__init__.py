"""The local solvers of problem (2), which polish a point. They know nothing of SDPs."""
