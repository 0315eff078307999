"""Lifetime, the threshold fit, bounded-distance curves and plots."""
