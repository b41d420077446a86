"""Navigation on the controller's side: maps, routes, and packets that follow a route."""
