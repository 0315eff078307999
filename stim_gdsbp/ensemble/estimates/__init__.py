"""Keeps the best error of each of the likeliest logical classes.

`ranking.enter_draft` takes an estimate from any source, and merges what is good in it into those that are kept.
`ranking.rank` then chooses the likeliest class, and says by how much it leads each of the others.
"""
