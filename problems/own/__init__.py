"""The user's own problem, written in Python."""
