"""Our own decoder. Each folder imports only from those that are listed before it.

problem/    The model as checks and columns, what each error costs in a shot, and which checks the shot fired.
solvers/    Ways to find some error that has a given syndrome.
estimates/  Keeps the best error of each logical class, improves it, and ranks the classes.
bp/         Belief propagation near the defects, in sixteen variations at once.
shortcut/   Settles what is easy with no search.
trellis/    Sums the classes of a close call.
search/     Runs belief propagation until the ranking is stable, and says how likely it is to be wrong.
gaps/       On request, says that for each observable.

`scheduler` takes a batch through these, and `engine` is their face to Python.
"""
