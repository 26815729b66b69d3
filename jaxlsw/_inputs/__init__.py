"""Any container to arrays and labels; the time axis; checks on arguments."""
