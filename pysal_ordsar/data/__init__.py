"""All that lies between a user's objects and checked arrays."""
