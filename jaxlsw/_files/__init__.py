"""Tables in, and results out: on disk and in other libraries."""
