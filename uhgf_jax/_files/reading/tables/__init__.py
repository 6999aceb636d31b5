"""What every step of reading shares: tables, their columns and cells, notes and limits."""
