"""Settings written as text, as flags or as the keys of a study file, and the objects that they stand for."""
