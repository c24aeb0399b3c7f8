"""Economic dispatch, of one hour or of many."""
