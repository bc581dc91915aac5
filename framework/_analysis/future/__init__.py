"""What a contract or a book will be worth on a later date."""
