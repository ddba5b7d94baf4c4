"""Private. The other two planners: the paper's controller, and open-loop excitation."""
