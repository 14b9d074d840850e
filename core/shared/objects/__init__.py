"""Group detected pixels into connected components and measure them. The detectors share this."""
