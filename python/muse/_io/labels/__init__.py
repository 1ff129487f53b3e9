"""Labels that are kept apart from the data, by case or by interval."""
