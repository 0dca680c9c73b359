"""All that engines and step control may ask of a system."""
