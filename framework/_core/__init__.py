"""What every layer is written in: dates, fields and errors."""
