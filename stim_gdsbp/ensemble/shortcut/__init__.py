"""Settles what is easy with no search. Most shots of a surface code at low noise end here.

`settle.try_shortcut` takes a group of sites in a part that is a graph. It answers, or splits the group so that a search
need cover only its doubtful places, or leaves the search a first estimate.
"""
