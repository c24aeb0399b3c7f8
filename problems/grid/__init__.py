"""Balanced networks: the model, its readers and its power flows."""
