"""Labelled containers, and the checks on what users pass in."""
