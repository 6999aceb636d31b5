"""Sets a fitted model's predictions beside what people did."""
