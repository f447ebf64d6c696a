"""A result as tables, files and plots; reading them back, and verifying them."""
