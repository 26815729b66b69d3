"""Finding when the spectrum changed."""
