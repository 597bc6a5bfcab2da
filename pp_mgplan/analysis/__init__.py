"""What a finished plan is put through."""
