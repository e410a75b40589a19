"""Find the terms, lag and dead time of a plant, and refine its laws on multi-step error."""
