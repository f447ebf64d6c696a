"""From the command's words and Hydra's config to a checked request."""
