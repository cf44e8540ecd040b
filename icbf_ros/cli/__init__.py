"""The `icbf` command."""
