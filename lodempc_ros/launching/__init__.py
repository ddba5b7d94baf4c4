"""Private. Which processes a run needs: the launch description, `lodempc up` and the rqt view."""
