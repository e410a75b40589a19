"""Exported C on an emulated Cortex-M4F, beside OSQP's and DAQP's."""
