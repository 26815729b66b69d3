"""Spectra as features, and estimators that learn their bands."""
