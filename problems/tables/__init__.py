"""The one reader of tables, driven by a schema for each."""
