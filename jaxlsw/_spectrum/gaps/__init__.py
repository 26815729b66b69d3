"""Filling gaps, which both `estimate` and `impute` need."""
