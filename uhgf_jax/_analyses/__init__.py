"""What is asked of many subjects or many models."""
