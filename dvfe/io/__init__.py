"""The console, figures, folders, text files, signals and child processes."""
