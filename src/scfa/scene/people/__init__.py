"""Who is there and when they speak: segments, one comparison, one clustering, and a second pass over every piece."""
