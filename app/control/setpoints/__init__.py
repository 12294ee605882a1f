"""From a plan to what is sent: set-points, droop gains, reasons and alarms."""
