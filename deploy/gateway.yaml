# A gateway's file to start from. Put in your own site, hosts and registers, and try it with `ems gateway check`.
service:
  url: http://127.0.0.1:8000  # under Compose, http://service:8000
  site: harbour
poll_seconds: 1
writes: false  # true once every reading is right
devices:
  - id: inverter
    modbus: {host: 127.0.0.1, port: 1502, unit: 1}
    read:
      battery.soc: {table: holding, address: 100, type: uint16, scale: 0.001}
      battery.kw: {table: input, address: 10, type: int32, scale: 0.001}
    write:
      battery.kw: {table: holding, address: 200, type: int16, scale: 0.1, safe: 0}
  - id: meter
    modbus: {host: 127.0.0.1, port: 1502, unit: 2}
    read:
      town.kw: {table: input, address: 0, type: float32}
