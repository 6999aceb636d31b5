"""The choices that a `Network` offers, the default first. Each is also a flag."""

OPTIONS = {
    "update": ("uhgf", "ehgf", "classic", "refined"),
    "on_missing": ("predict", "skip"),
    "binary_update": ("standard", "mode", "joint"),
}
