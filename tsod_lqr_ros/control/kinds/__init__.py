"""The kinds of robot, one in each file. `settings/motion.py` chooses among them."""
