"""Bounds on the fewest errors that flip an observable and no detector."""
