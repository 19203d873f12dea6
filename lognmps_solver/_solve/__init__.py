"""`solve`, and the accuracy control that meets its tolerance."""
