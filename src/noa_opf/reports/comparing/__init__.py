"""Methods side by side, from any stored runs: their figures, and a report."""
