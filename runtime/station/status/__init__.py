"""What the daemon shows of itself: the status document, its page and its history."""
