"""The papers' experiments, run again and set beside their claims."""
