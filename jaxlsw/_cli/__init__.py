"""The `jaxlsw` command."""
