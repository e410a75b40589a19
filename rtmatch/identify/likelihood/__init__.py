"""Maximum likelihood on the innovations of a Kalman filter: the prediction-error method."""
