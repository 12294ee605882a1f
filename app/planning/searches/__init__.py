"""The searches as solvers: genes become wishes, repair turns wishes into a plan, and the plan is priced."""
