"""Translate the kernels to C99, specialised to one workspace. docs/export.md gives the subset."""
