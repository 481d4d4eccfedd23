"""From a chart to a plan: the water that may be used, the route, and the dives."""
