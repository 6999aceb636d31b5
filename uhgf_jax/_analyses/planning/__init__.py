"""What a study would find, before it is run. A `scenario` is one task with the people who would do it."""
