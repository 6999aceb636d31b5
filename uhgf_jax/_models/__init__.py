"""Runs any learner or agent over trials: filtering, likelihoods, batches and simulation."""
