"""For each observable, the probability that a group's answer is wrong in it. This changes no answer.

It comes from a *rival*, which is the likeliest estimate that we can find with the observable flipped. `rivals.by_paths`
is for a group that the shortcut has settled, and `rivals.by_forcing` for any other.
"""
