"""Decodes on one matrix, and warns of shots that do not fit it."""
