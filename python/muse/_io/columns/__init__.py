"""What each column is: its role and, for a time, its clock."""
