"""Small warm or cold objects in thermal frames."""
