"""Public calls that say how sure an estimate is."""
