"""Binary formats, each read by its own library."""
