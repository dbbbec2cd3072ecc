"""Ask, tell, leases and budget: a state machine with no I/O and no clock of its own."""
