"""The belief about a multirotor, and the law that flies it along a path."""
