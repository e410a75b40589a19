"""The ZeroMQ link between a controller and a plant."""
