# A made-up warehouse with offices, on a summer weekday. The tariff and the series are made up too.
#   ems simulate site.yaml actual.csv --forecast forecast.csv
id: commercial
name: Warehouse with a tariff, solar and vehicles
currency: USD
timezone: America/Los_Angeles
frequency_hz: 60
batteries:
  - id: battery
    capacity_kwh: 500
    max_charge_kw: 200
    max_discharge_kw: 200
    min_soc: 0.1
    max_soc: 0.95
    initial_soc: 0.3
    charge_efficiency: 0.97
    discharge_efficiency: 0.97
    discharge_cost_per_kwh: 0.02
    follows_grid_meter: true
    discharge_to_grid: false
renewables:
  - {id: solar, kind: solar, rated_kw: 380}
inverters:  # at noon the panels give more than it passes, and only the battery can take the rest
  - {id: inverter, rated_kw: 250, efficiency: 0.97, assets: [solar, battery]}
loads:
  - {id: building}
deferrable_loads:
  - id: vans
    name: Delivery vans
    max_kw: 88
    daily: [{from: "18:00", to: "06:00", energy_kwh: 320}]
  - id: cars
    name: Staff cars
    min_kw: 6
    max_kw: 44
    daily: [{days: weekdays, from: "08:00", to: "17:00", energy_kwh: 150}]
grid:
  max_import_kw: 500
  max_export_kw: 200
  export_price: 0.04
  tariff:
    periods:
      - {name: peak, months: [6, 7, 8, 9], days: weekdays, from: "16:00", to: "21:00", import_price: 0.32, export_price: 0.08}
      - {name: day, days: weekdays, from: "07:00", to: "23:00", import_price: 0.16}
      - {name: off-peak, import_price: 0.10}
    holidays: [2026-01-01, 2026-05-25, 2026-07-03, 2026-09-07, 2026-11-26, 2026-12-25]
    import_adder_per_kwh: 0.02
    fixed_per_month: 150
    demand_charges:
      - {name: facility, price_per_kw: 9, peak_so_far_kw: 190}
      - name: summer-peak
        price_per_kw: 14
        during: [peak]
        peak_so_far_kw: 110
        ratchet: {share: 0.8, months: 11, past_peaks_kw: {"2025-08": 160, "2025-09": 150, "2026-06": 140}}
