"""Algorithm settings, the Decoder, results and windows."""
