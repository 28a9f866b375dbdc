"""The machine: cores, memory, files, the terminal and optional libraries."""
