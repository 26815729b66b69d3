"""Choosing how widely to smooth."""
