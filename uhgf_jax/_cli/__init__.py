"""The `uhgf` command."""
