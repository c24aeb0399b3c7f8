"""Result folders, their plots, and their export to MLflow."""
