"""A plan: `request` checks it, `plan_study` runs its stages as a study's are run, and `file` reads it from TOML."""
