"""What all engines share on the way from a request to a result.

`plan` states a contract's timelines under a model's process, and `matching` finds the engine that offers what they
need. The `controller` turns the knobs of that engine's `ladder` until the figures are within their `tolerance`. In each
solve the `driver` walks the timelines backward, and `greeks` turns the solution's derivatives into figures.
"""
