"""Devices that speak Modbus, and the gateway's own server for a PLC."""
