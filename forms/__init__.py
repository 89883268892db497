"""The weak forms, in UFL alone. Materials are relative; lengths are in metres."""
