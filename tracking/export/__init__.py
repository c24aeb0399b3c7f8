"""MLflow as an export of result folders, which is safe to repeat."""
