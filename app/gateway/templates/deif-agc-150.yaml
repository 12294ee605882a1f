# Written from the maker's register list. It has not met real hardware: prove each row with `ems gateway check`.
# The controller takes only start and stop, so give its generator `accepts: start-stop` in the site's file.
about: DEIF AGC 150 generator controllers
read:
  generator.kw: &power {table: input, address: 519, type: int16}
  generator.running: {table: input, address: 1018, bit: 6}
  generator.remote: {table: input, address: 1019, bit: 3}
  generator.run_hours: {table: input, address: 554, type: int32}
  site.frequency_hz:
    table: input
    address: 507
    scale: 0.01
    # An engine that stands, or is running up, does not show the site's frequency.
    when: {<<: *power, above: 0}
write:
  # Bit 0 marks the word as a command, and bit 11 asks the engine to run.
  generator.running: {table: holding, address: 6, commands: {start: [0x0801], stop: [0x0001]}}
