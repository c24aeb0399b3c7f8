"""The search for the front of several objectives. Start reading at `search.py`."""
