"""The operator's page. It knows the rig only through the nodes' topics, services and parameters."""
