"""Everything that knows about XLA, threads or devices."""
