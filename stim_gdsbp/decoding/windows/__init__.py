"""Decodes a long history a few rounds at a time."""
