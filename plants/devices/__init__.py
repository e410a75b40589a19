"""Real devices, described by rig files (docs/devices.md)."""
