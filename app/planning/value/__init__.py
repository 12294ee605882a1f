"""The value of stored energy and of the billing peak, by stochastic dynamic programming."""
