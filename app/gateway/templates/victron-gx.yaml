# Written from the maker's register list. It has not met real hardware: prove each row with `ems gateway check`.
about: Victron GX, as a whole system
unit: 100
read:
  battery.soc: {table: holding, address: 843, scale: 0.01}
  battery.kw: {table: holding, address: 842, type: int16, scale: -0.001}  # Victron counts charging as positive
  solar.kw: {table: holding, address: 850, scale: 0.001}  # on the DC side only
  # The 16-bit registers at 817, 820 and 823 overflow at 32 or 65 kW, so these are the 32-bit ones, for three phases.
  load.kw:
    <<: &watts {table: holding, type: int32, scale: 0.001}
    address: 902
    plus: [{<<: *watts, address: 904}, {<<: *watts, address: 906}]
  grid.kw:
    <<: *watts
    address: 908
    plus: [{<<: *watts, address: 910}, {<<: *watts, address: 912}]
  generator.kw:
    <<: *watts
    address: 914
    plus: [{<<: *watts, address: 916}, {<<: *watts, address: 918}]
write:
  # The system moves its battery to hold the tie at this power. Never use 2700 for it, which is kept in flash.
  grid.kw: {<<: *watts, address: 2716, safe: 0}
