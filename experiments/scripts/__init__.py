"""The commands that search, for scripts and notebooks."""
