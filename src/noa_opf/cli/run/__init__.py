"""One run: its folder, the solver's process, and what is saved and logged."""
