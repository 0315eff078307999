"""Checks what users give, and turns their probabilities into priors."""
