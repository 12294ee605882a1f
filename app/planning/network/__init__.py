"""Makes plans and dispatches hold on the network: reactive power and taps first, then real power, shedding last."""
