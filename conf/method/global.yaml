# Relax, polish, add cuts, then branch, until the proven gap is at most gap_tol.
name: global
