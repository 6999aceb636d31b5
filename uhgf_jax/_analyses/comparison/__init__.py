"""Which models the data favour, and what follows from that."""
