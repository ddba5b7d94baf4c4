"""Private. Plans the inputs that are not continuous: a sequence of values that keeps all of their rules."""
