# (4) and (5) on one dense matrix. For small cases.
name: dense
