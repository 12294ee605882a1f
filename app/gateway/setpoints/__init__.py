"""From the service's set-points to what a device is told at this moment."""
