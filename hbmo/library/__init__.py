"""The optimiser as a library: `minimize`, and ask and tell."""
