"""Shows that the two sides of a jump meet.

The invariant. A jump is closed in a variable only if the variable has one value, on the boundary
and in the limit from each side that can be reached, at *every* point of the boundary. What is not
expanded is an unknown that may take any value in its interval: it may equal another, depend on
another, or rest at zero. So no step may argue that a case is unlikely.

- `elements`: two unknowns are the same only if they are computed alike, and read the same element.
- `solving`: the paths of one way cover every solution. To divide by a factor is to add the case
  that it is zero, and a function is inverted on all its branches or not at all.
- `symbolic`: a comparison is decided only for the whole of an interval. A small term is neglected
  only at a probe, and if that decides a test at a closed end, the end is tried too.
- `continuity`: a limit is taken by substitution only through steps that are continuous there. Any
  other test that is left open is held at the same value on both sides, for either value, and has a
  proof of its own.
- `meeting`: a difference is rounding only if it is small beside the numbers that made it. A value
  whose digits were lost meets nothing.

Whatever fails, or runs out of steps, leaves the jump open. One thing is assumed: unknowns are
finite, so no pole is crossed. `poles` searches for exceptions, and can only refuse.
"""
