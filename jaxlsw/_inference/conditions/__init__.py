"""Comparing two sets of trials."""
