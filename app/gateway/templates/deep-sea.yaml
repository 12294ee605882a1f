# Written from the maker's register list. It has not met real hardware: prove each row with `ems gateway check`.
# The controller takes only start and stop, so give its generator `accepts: start-stop` in the site's file.
about: Deep Sea generator controllers (GenComm)
read:
  generator.kw: &power  # not on all models
    {table: holding, address: 1536, type: int32, scale: 0.001, no_value: top-8}
  generator.running:
    table: holding
    address: 1408
    no_value: top-8
    states: {3: 1, other: 0}
    # A model that lacks the state is judged by its engine's speed, in rpm.
    otherwise: {table: holding, address: 1030, no_value: top-8, above: 100}
  generator.remote: {table: holding, address: 772, no_value: top-8, states: {1: 1, 4: 1, other: 0}}
  generator.run_hours: {table: holding, address: 1798, type: uint32, scale: 0.000277777777777778, no_value: top-8}
  site.frequency_hz:
    table: holding
    address: 1031
    scale: 0.1
    no_value: top-8
    # An engine that stands, or is running up, does not show the site's frequency.
    when: {<<: *power, above: 0}
write:
  # Each command is a key followed by 65535 less that key.
  generator.running: {table: holding, address: 4104, commands: {start: [35732, 29803], stop: [35733, 29802]}}
