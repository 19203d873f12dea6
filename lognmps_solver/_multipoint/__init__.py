"""Three- and four-point functions: their form in time, their transforms, and the vertex."""
