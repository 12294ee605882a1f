parts: [emissions]
gas: co2
points: 11
