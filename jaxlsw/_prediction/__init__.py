"""The spectrum in the time domain: autocovariance, imputation and forecasts."""
