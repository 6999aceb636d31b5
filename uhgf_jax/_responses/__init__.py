"""What turns beliefs into behaviour: the protocol, then a file for each family."""
