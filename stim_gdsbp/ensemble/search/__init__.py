"""The search of one group of sites.

`steps.begin` starts it, and `steps.take_step` is called until it is done, so that the caller can pause in between. It
leaves its answer as the ranking's best. `evidence.note_search` writes down what the rating needs.
"""
