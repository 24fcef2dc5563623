"""A problem worked step by step, as on a blackboard."""
