"""The numerics. An engine stands on `pricing`, and knows neither another engine nor a contract."""
