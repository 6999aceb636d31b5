"""The lab's files, and saved results."""
