"""What is in the room, where and when."""
