"""Everything that knows sinter: the decoder, the names, and the cluster runner."""

# Loading sinter runs the start-up hook, which imports this folder's modules. None of them may be half-loaded then.
import sinter  # noqa: F401
