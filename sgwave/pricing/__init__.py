"""From a model and a contract to a PDE problem, and from its solution to a result."""
