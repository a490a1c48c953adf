"""Tables and figures, from CSV files alone. Nothing here simulates."""
