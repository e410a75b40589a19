"""Find the terms, order and dead times of a plant."""
