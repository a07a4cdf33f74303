"""The path of a solve: presolve, independent parts, the plan, and its engines."""
