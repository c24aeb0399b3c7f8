"""A user's OpenDSS model: read as data, converted to a feeder, solved and written back."""
