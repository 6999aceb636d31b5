"""What turns inputs into beliefs: the protocol, then a file for each family."""
