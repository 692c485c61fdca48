"""Pictures of a result on a map."""
