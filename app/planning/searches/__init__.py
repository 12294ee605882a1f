"""The searches as solvers: genes become requests, repair turns requests into a plan, and the plan is priced."""
