"""The `icbf` command and its pictures."""
