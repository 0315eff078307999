"""Why a circuit fails: its distance, and its error budget."""
