"""Scripts that measure what the manual reports. Run each as `python -m benchmarks.<name>`."""
