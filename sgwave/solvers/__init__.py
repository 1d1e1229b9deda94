"""Linear solvers, time steppers and the choice of index set, for any parabolic problem with separable coefficients."""
