# @package _global_
# The one case to which the paper gives a tighter tolerance. The other names need no file.
case:
  source: polish2383wp
eps_tol: 1.0e-6
