"""Options whose payoff is a choice: of the date to exercise, or of the best or worst asset."""
