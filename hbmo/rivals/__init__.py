"""The optimisers that HBMO is compared with."""
