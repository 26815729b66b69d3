"""Links beyond coherence: direction, phase synchrony, and groups of channels."""
