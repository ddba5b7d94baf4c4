"""Private. The controller: estimate, plan, command."""
