"""Solve, estimate the error, move the mesh and solve again. Each method runs this on meshes of its own."""
