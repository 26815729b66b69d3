"""Power against a background spectrum."""
