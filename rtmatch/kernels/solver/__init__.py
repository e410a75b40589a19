"""The step: one solver core for both modes."""
