"""Files and names to a Case, and back."""
