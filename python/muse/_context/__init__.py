"""What surrounds a moment in a recording: statistics at several lengths, and words over them."""
