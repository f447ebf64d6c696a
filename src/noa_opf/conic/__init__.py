"""A solver-neutral conic problem and its back ends. Knows nothing of power."""
