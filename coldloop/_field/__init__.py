"""A plant on a field bus: Modbus TCP or BACnet/IP, from both ends.

`connect` reads a device, asks a controller, and writes. `emulate` is such a device, simulated.

May import: _runs, api, core.
"""
