"""Public calls that estimate, simulate from and normalise a spectrum."""
