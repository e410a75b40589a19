"""The paper's path: laws from the Hankel matrix of a recording, for given terms and lag."""
