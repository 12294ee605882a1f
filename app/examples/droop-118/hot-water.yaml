# Kreishan and Zobaa (2023), table 7. The other settings default to its table 6.
dump_load_kw: 883.5
volume_m3_per_day: 1293.67
hours_per_day: 8
storage_cost_per_kwh: {lithium-ion: 0.65861, nickel-cadmium: 0.69106}
