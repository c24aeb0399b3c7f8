"""OpenDSS scripts: the `reader` makes a `script` of a model's files, which the `engine` runs.

What a line means is for OpenDSS alone to say. The compiled `circuit` is asked what it holds.
"""
