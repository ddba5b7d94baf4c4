"""For a notebook: a simulated run, the linearised rig, and a rig from a model of python-control."""
