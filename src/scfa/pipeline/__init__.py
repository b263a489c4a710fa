"""The jobs that users ask for: estimate, dereverberate, separate, stream and batch."""
