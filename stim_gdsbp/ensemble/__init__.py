"""Our own decoder. Each folder imports only from those that are listed before it.

problem/    The model as checks and columns, what each error costs in a shot, and which checks the shot fired.
solvers/    Ways to find some error that has a given syndrome.
estimates/  Keeps the best error of each logical class, improves it, and ranks the classes.
bp/         Belief propagation near the defects, in sixteen variations at once.
rating/     Turns the evidence for an answer into the odds that it is wrong.
shortcut/   Settles what is easy with no search.
trellis/    Sums the classes of a close call.
search/     Runs belief propagation while the risk that it could remove is worth the work.
gaps/       On request, finds a rival for each observable, once the answer is fixed.

`group` takes one group of defects through these, `scheduler` takes a batch, and `engine` is their face to Python.
"""
