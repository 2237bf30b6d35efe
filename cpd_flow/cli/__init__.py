"""Private. One thin module a command. Each imports what is heavy late, so that --help is instant."""
