"""Belief propagation near a shot's defects, in sixteen variations at once.

`region.warm` says where to look. `legs.run_legs` then runs a few iterations on each lane, and leaves each lane's
decision, with the checks that it fails, in a `Tally`.
"""
