"""Makes the steps that a dispatch serves hold on the network."""
