"""Ways to find some error with a given syndrome. They write it in a `Draft`.

                      on a graph         on a hypergraph
    Mend defects      clusters.grow      elimination.eliminate
    List cycles       cycles.span, with a forest or with elimination

`lookup` finds every error of a few mechanisms, on either.
"""
