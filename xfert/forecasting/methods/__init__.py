"""The methods of projection, each a `Method`."""
