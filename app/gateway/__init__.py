"""The gateway: a client beside the plant that reads devices, reports to the service and writes its set-points."""
