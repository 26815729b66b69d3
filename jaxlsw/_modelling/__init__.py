"""Public calls that model a series: likelihood, fit, autocovariance, gaps and forecasts."""
