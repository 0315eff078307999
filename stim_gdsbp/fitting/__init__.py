"""From detection events to an error model."""
