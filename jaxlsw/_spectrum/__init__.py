"""The estimator step by step, the choice of window, simulation and coherence."""
