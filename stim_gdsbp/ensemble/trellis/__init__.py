"""Decides a close call as maximum likelihood would.

`summing.sum_classes` takes a ranking, and replaces the leads of its close classes by sums over all their errors near
the place where they differ. It is a kernel of its own, so only the presets that use it compile it.
"""
