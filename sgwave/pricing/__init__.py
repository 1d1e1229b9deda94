"""From a model and a contract to a result.

A contract is a timeline (`contracts.timeline`) and a model is a market (`markets`). `routes` picks one of three
discretisations: `rotated`, `splines` or `elements`. `driver` walks the timeline backward over it, `greeks` turns the
solution into figures, and `solvers.refinement` refines until they meet what `tolerance` allows.
"""
