"""What carries a run: the driver, the coordinator, backends, stops and checkpoints."""
