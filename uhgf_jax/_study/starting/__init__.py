"""`uhgf study --init`: from data files or saved fits to a study file to start from."""
