import numpy as np
from sgwave.parabolic import Interval, Parabolic, Product, solve_parabolic

# A put under constant elasticity of variance: dS = 0.05 S dt + 3 √S dW
problem = Parabolic(
    intervals=[Interval(0, 600, left="free", right="zero", focus=[(100, 30)], kinks=[100])],
    operator=[
        Product(4.5, {0: lambda s: s}, derivative=(0, 0)),
        Product(0.05, {0: lambda s: s}, derivative=(0,)),
        Product(-0.05),
    ],
    initial=[Product(1.0, {0: lambda s: np.maximum(100 - s, 0)})],
)
solution = solve_parabolic(problem, time=1.0, points=[80, 100, 120], rtol=1e-6)
print(solution.values, solution.error_estimate, solution.converged)
