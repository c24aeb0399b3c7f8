"""Generation expansion planning."""
