"""The compiled loops of the default procedure, and the threads that drive every kernel."""
