# The depths and the chemistry are those of Premkumar et al. (2023). Assumed here: the battery's price, life and loan.
cycle_life: lead-acid
depths: [0.6, 0.7, 0.8, 0.9]
capacities_kwh: [0, 2500, 5000, 10000, 15000]
capital_cost_per_kwh: 150
lifetime_years: 10
interest_rate: 0.06
