# The paper's iteration, restarted from a polished point after method.restart_after iterations.
name: hybrid
