"""What is to be decoded.

`layout.lay_out` turns a matrix into a `Graph`. For each shot, `costs.change_priors` prices the graph's mechanisms, and
`sites.list_sites` lists the checks that need attention.
"""
