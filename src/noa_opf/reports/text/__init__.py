"""Results in words: names, summaries and the terminal."""
