"""The variational equations, over whole arcs from an initial state."""
