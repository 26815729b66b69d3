"""Filters, the non-decimated transform and the inner products A and B."""
