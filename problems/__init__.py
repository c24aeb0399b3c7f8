"""Power-system problems: their data, fast evaluation and independent verification."""
