"""The interchangeable parts of the HBMO loop. Configs name them by import path."""
