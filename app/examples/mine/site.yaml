# A made-up mine far from any grid, which must ride the loss of any one unit. The series are made up too.
#   ems simulate site.yaml actual.csv --forecast forecast.csv
id: mine
name: Mine with four diesels, N-1 and a pump
currency: AUD
timezone: Australia/Perth
frequency_hz: 50
min_frequency_hz: 49.5
max_frequency_hz: 50.5
generators:
  - &diesel
    id: dg1
    min_kw: 300
    max_kw: 1000
    cost_per_hour: 18  # servicing
    fuel:
      price_per_litre: 1.4
      curve:
        - {kw: 250, litres_per_hour: 82}
        - {kw: 500, litres_per_hour: 139}
        - {kw: 750, litres_per_hour: 199}
        - {kw: 1000, litres_per_hour: 262}
    start_cost: 25
    min_up_minutes: 60
    min_down_minutes: 30
    start_minutes: 5
    emissions_kg_per_kwh: {co2: 0.72}
    initial: {running: true, kw: 620, run_hours: 1210}
  - {<<: *diesel, id: dg2, initial: {running: true, kw: 620, run_hours: 1204}}
  - {<<: *diesel, id: dg3, initial: {running: true, kw: 620, run_hours: 1216}}
  - {<<: *diesel, id: dg4, initial: {run_hours: 1200}}
batteries:
  - id: battery
    capacity_kwh: 800
    max_charge_kw: 600
    max_discharge_kw: 600
    min_soc: 0.1
    max_soc: 0.95
    initial_soc: 0.6
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    discharge_cost_per_kwh: 0.04
renewables:
  - {id: solar, kind: solar, rated_kw: 1500}
loads:
  - {id: mill, name: Crusher and mill, shed_cost_per_kwh: 12}
  - {id: camp, name: Camp and ventilation, shed_cost_per_kwh: 40}
deferrable_loads:
  - id: pump
    name: Dewatering pump
    min_kw: 160
    max_kw: 160
    min_up_minutes: 120
    daily: [{from: "00:00", to: "24:00", energy_kwh: 1280}]
reserve: {load_share: 0.05, renewable_share: 0.2, largest_unit: true}
control: {balance_run_hours: true}
