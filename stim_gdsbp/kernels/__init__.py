"""numba only: arrays in, arrays out. Imports neither stim nor sinter, and checks no bounds."""
