"""Learners run over trials: one step, the scan of it, and the beliefs that result."""
