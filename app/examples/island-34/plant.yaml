# The island as it might be after some years in service. All of it is assumed, and the service is told none of it:
#   ems simulate site.yaml actual.csv --forecast forecast-6h.csv --plant plant.yaml --sample-seconds 30
seed: 1
assets:
  battery:  # aged, and its management tapers the power near both ends
    capacity_kwh: 3300
    charge_efficiency: 0.90
    discharge_efficiency: 0.86
    limits_by_soc:
      - {soc: 0.30, max_discharge_kw: 300}
      - {soc: 0.42, max_discharge_kw: 1000}
      - {soc: 0.88, max_charge_kw: 1000}
      - {soc: 1.00, max_charge_kw: 100}
faults:
  - {asset: mt1, kind: derated, share: 0.92, from_hours: 11, until_hours: 20}  # turbines lose power in the heat
  - {asset: mt2, kind: derated, share: 0.92, from_hours: 11, until_hours: 20}
  - {asset: diesel, kind: fails-to-start, share: 0.2}
  - {asset: diesel, kind: manual, kw: 300, reports: true, from_hours: 9, until_hours: 9.5}  # its weekly test run
meters:
  - {points: ["*.kw", "*.kvar"], noise_share: 0.01}
  - {points: battery.soc, round_to: 0.01}
  - {points: site.frequency_hz, noise: 0.005, round_to: 0.01}
  - {points: wind.kw, late_seconds: 20}  # by way of the turbine maker's gateway
  - {points: solar.kw, frozen: true, from_hours: 13, until_hours: 15}
only_flows: true
