# Assumed here: all of it. The site's load has no elasticity of its own.
elasticity: -0.3  # a price 10% higher takes 3% off that hour's demand
reference_price: 1.0
levels: [0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3]
