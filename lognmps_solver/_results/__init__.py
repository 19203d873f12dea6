"""What a solve returns, with its error bars."""
