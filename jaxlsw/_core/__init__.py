"""The method on bare arrays: no labels, no input checks."""
