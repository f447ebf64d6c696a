"""What `noa-opf-verify` checks of a stored run."""
