"""The one row reader: any table, in batches of typed rows."""
