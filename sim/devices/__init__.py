"""The simulated plant as Modbus devices, run through a real gateway. It needs the `gateway` extra."""
