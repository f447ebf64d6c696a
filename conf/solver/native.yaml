# The built-in interior-point solver for Hermitian blocks on a clique tree.
backend: native
