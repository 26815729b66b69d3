"""`report.html`: what was found, for a reader who did not run the analysis."""
