"""An interior-point solver for Hermitian blocks on a clique tree."""
