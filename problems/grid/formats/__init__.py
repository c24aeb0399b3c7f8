"""The file formats of networks: each is read into a `Network`, and takes an answer back."""
