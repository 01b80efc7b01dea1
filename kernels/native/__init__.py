"""Machine code for the CPU, written for one model's shapes and called from inside XLA's programs.

XLA runs each array operation as a pass of its own over memory. The arrays of an assessment are so
small that those passes cost ten times their arithmetic. Code from here keeps a whole row of a term
in registers, and each of its numbers is a vector that holds every lane.
"""
