"""The steady state in which set-points, demand and weather leave a plant."""
