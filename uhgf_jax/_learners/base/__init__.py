"""The protocol of learners, and the machinery that runs one."""
