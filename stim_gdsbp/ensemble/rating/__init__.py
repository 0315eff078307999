"""Says how likely an answer is to be wrong. It reads `Evidence`, and changes no estimate.

`formula.odds_of_error` serves a shot's probability, each observable's gap, and the decision to search on.
"""
