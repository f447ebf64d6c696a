# The second-order cone relaxation: a weaker certified bound, and no operating point.
name: soc
