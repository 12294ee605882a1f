"""Power flow. Per unit is on 1 kVA, so a power in per unit is a power in kW; power into a bus is positive."""
