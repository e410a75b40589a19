"""Output matching (the paper's Problem 1) from a model's laws."""
