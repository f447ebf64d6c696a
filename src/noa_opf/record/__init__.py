"""What a solve is asked, and what it reports. Nothing here loads a solver."""
