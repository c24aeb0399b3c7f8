"""Ray: a private one or the user's cluster, and what runs on its workers."""
