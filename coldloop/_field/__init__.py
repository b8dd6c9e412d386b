"""A plant on a field bus: Modbus, BACnet/IP or MQTT.

`connect` reads a device, asks a controller, and writes. `emulate` is such a device, simulated.

May import: _runs, api, core.
"""
